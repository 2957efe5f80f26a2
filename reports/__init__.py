"""Drawing only: PDF pages and their DICOM wrapper."""
