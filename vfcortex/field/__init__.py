"""The visual field: coordinates, sectors and the 24-2 grid."""
