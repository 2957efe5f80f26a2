"""The visual field: coordinates, sectors and the perimeter's grids."""
