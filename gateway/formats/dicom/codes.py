"""The codes and annotation groups that the writer and the reader share."""

from gateway.ecg.record import Code, MarkKind, Measurement

SCP = "SCPECG"
SCP_LEAD = "5.6.3-9-"
"""Followed by the lead's number."""

CART_MEASUREMENTS = {
    Measurement.HEART_RATE: Code("5.10.2.5-1", SCP, "VRate"),
    Measurement.ATRIAL_RATE: Code("5.10.2.5-3", SCP, "Atrial Heart Rate"),
    Measurement.RR: Code("5.10.2.1-3", SCP, "RR Interval"),
    Measurement.PP: Code("5.10.2.1-5", SCP, "PP Interval"),
    Measurement.P_DURATION: Code("5.13.5-5", SCP, "P Duration"),
    Measurement.PR: Code("5.13.5-7", SCP, "PR Interval"),
    Measurement.QRS: Code("5.13.5-9", SCP, "QRS Duration"),
    Measurement.QT: Code("5.13.5-11", SCP, "QT Interval"),
    Measurement.QTC: Code("5.10.2.5-5", SCP, "QTc Interval"),
    Measurement.P_AXIS: Code("5.10.3-11", SCP, "P Axis"),
    Measurement.QRS_AXIS: Code("5.10.3-13", SCP, "QRS Axis"),
    Measurement.T_AXIS: Code("5.10.3-15", SCP, "T Axis"),
}
"""Some viewers match the code, and others these exact words."""

QTC_ALGORITHMS = {
    Measurement.QTC_BAZETT: Code("122730", "DCM", "Bazett QT Correction Algorithm"),
    Measurement.QTC_HODGES: Code("122731", "DCM", "Hodges QT Correction Algorithm"),
    Measurement.QTC_FRIDERICIA: Code("122732", "DCM", "Fridericia QTc Algorithm"),
    Measurement.QTC_FRAMINGHAM: Code("122733", "DCM", "Framingham QTc Algorithm"),
}
"""PS3.16 CID 3678."""

OWN_SCHEME = "99ECGGW"
"""For marks that have no code: as text, viewers would list each of them as a diagnosis."""
MARK_SUFFIX = " (mark)"
"""Keeps a viewer from taking a mark for the global measurement of the same name."""

REPORT_GROUP = 0
GROUP_OF_KIND = {MarkKind.NOTE: 1, MarkKind.BEAT: 2, MarkKind.WAVE: 3, MarkKind.PACEMAKER: 4}
NOTICE_GROUP = 5
DISPLAY_GROUP = 6
"""Repeats, for viewers, what the object says elsewhere. It is not read back."""

NOTICE = "Notice: "
"""Viewers list every text annotation as a diagnosis, so a notice says what it is."""
