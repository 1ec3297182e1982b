"""NR from MAC to SDAP, standalone and as the second leg of EN-DC. It is imported with the first frame of NR."""
