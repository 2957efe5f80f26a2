"""The parts that every PDF is drawn with."""
