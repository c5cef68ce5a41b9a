"""The DICOM destination: C-STORE and Storage Commitment."""
