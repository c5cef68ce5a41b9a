"""DICOM networking for both directions: associations, Storage Commitment and C-FIND."""
