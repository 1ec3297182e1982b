"""The Wireshark plugin: generated from the message table and the rule table, and installed for one user."""
