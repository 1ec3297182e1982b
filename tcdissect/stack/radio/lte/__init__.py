"""E-UTRA and NB-IoT: MAC, RLC, PDCP and RRC."""
