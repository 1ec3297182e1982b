"""The former name of the view from the core network."""

from tcdissect.stack.core.network import CoreNetwork

S1 = CoreNetwork
