"""The destinations that use HTTP: plain POST, FHIR and DICOMweb STOW-RS."""
