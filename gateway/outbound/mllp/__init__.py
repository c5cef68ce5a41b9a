"""The HL7 v2 destination, over MLLP."""
