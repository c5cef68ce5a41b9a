"""ISO/IEEE 11073 (MDC) terms for measurements and waves, as aECG, DICOM, HL7 v2 and FHIR write them."""

from dataclasses import dataclass

from gateway.ecg.record import QTC_FORMULAS, Code, MarkKind, Measurement

SCHEME = "MDC"
OID = "2.16.840.1.113883.6.24"


@dataclass(frozen=True)
class Term:
    partition: int
    term: int
    reference_id: str
    name: str

    @property
    def number(self) -> int:
        """The context-free code that HL7 v2 and FHIR use."""
        return self.partition << 16 | self.term

    @property
    def dicom(self) -> str:
        return f"{self.partition}:{self.term}"

    @property
    def code(self) -> Code:
        """As a `Mark` holds it."""
        return Code(self.reference_id, SCHEME, self.name)


QTC_BAZETT = Term(2, 15880, "MDC_ECG_TIME_PD_QTcB", "QTc interval, Bazett")
QTC_FRIDERICIA = Term(2, 15892, "MDC_ECG_TIME_PD_QTcF", "QTc interval, Fridericia")
MEASUREMENTS = {
    Measurement.HEART_RATE: Term(2, 16770, "MDC_ECG_HEART_RATE", "Heart rate"),
    Measurement.ATRIAL_RATE: Term(2, 16020, "MDC_ECG_ATRIAL_RATE", "Atrial rate"),
    Measurement.RR: Term(2, 16168, "MDC_ECG_TIME_PD_RR_GL", "RR interval"),
    Measurement.PP: Term(2, 16140, "MDC_ECG_TIME_PD_PP_GL", "PP interval"),
    Measurement.P_DURATION: Term(2, 16184, "MDC_ECG_TIME_PD_P_GL", "P duration"),
    Measurement.PR: Term(2, 15872, "MDC_ECG_TIME_PD_PR", "PR interval"),
    Measurement.QRS: Term(2, 16156, "MDC_ECG_TIME_PD_QRS_GL", "QRS duration"),
    Measurement.QT: Term(2, 16160, "MDC_ECG_TIME_PD_QT_GL", "QT interval"),
    Measurement.QTC: Term(2, 15876, "MDC_ECG_TIME_PD_QTc", "QTc interval"),
    Measurement.P_AXIS: Term(2, 16128, "MDC_ECG_ANGLE_P_FRONT", "P axis"),
    Measurement.QRS_AXIS: Term(2, 16132, "MDC_ECG_ANGLE_QRS_FRONT", "QRS axis"),
    Measurement.T_AXIS: Term(2, 16136, "MDC_ECG_ANGLE_T_FRONT", "T axis"),
    Measurement.QTC_BAZETT: QTC_BAZETT,
    Measurement.QTC_FRIDERICIA: QTC_FRIDERICIA,
}
OWN_MEASUREMENTS = {Measurement.QTC_HODGES: "QTC_HODGES", Measurement.QTC_FRAMINGHAM: "QTC_FRAMINGHAM"}
"""Our own codes for the other measurements, because we know of no MDC code for them."""
VENTRICULAR_RATE = Term(2, 16016, "MDC_ECG_VENTRICULAR_RATE", "Ventricular heart rate")
"""What DICOM calls the heart rate."""

P_WAVE = Term(10, 256, "MDC_ECG_WAVC_PWAVE", "P wave")
QRS_COMPLEX = Term(10, 1600, "MDC_ECG_WAVC_QRSWAVE", "QRS complex")
T_WAVE = Term(10, 1024, "MDC_ECG_WAVC_TWAVE", "T wave")
PACE_SPIKE = Term(10, 4096, "MDC_ECG_WAVP_PACE", "Pacemaker spike")

_TERMS = (
    *MEASUREMENTS.values(),
    VENTRICULAR_RATE,
    P_WAVE,
    QRS_COMPLEX,
    T_WAVE,
    PACE_SPIKE,
    Term(10, 448, "MDC_ECG_WAVC_QWAVE", "Q wave"),
    Term(10, 576, "MDC_ECG_WAVC_RWAVE", "R wave"),
    Term(10, 832, "MDC_ECG_WAVC_SWAVE", "S wave"),
    Term(10, 1152, "MDC_ECG_WAVC_UWAVE", "U wave"),
    Term(10, 1536, "MDC_ECG_WAVC_QRSTWAVE", "QRS onset to T offset"),
    Term(10, 8208, "MDC_ECG_BEAT_NORMAL", "Normal beat"),
    Term(10, 8224, "MDC_ECG_BEAT_ABNORMAL", "Abnormal beat"),
    Term(10, 9216, "MDC_ECG_RHY_SINUS_RHY", "Sinus rhythm"),
)


def _key(code: str) -> str:
    return code.upper().removesuffix("_GL")


_BY_CODE = {_key(code): term for term in _TERMS for code in (term.reference_id, term.dicom, str(term.number))}
_MEASURED = {term: name for name, term in MEASUREMENTS.items()}
_MEASURED |= {VENTRICULAR_RATE: Measurement.HEART_RATE}


def find(code: str) -> Term | None:
    """The term that a reference ID or a number names."""
    return _BY_CODE.get(_key(code))


def measurement_of(code: str) -> Measurement | None:
    term = find(code)
    return _MEASURED.get(term) if term else None


def name_of(measurement: Measurement) -> str:
    """In words, whether or not it has a term."""
    term = MEASUREMENTS.get(measurement)
    return term.name if term else f"QTc interval, {QTC_FORMULAS[measurement]}"


def kind_of(*words: str) -> MarkKind:
    """What an annotation is, from its codes and its text."""
    text = " ".join(words).upper()
    if "_WAVP" in text or ("PACE" in text and any(word in text for word in ("SPIKE", "SPK", "PULSE"))):
        return MarkKind.PACEMAKER
    if any(word in text for word in ("_WAVC", " WAVE", "ONSET", "OFFSET")):
        return MarkKind.WAVE
    return MarkKind.BEAT if "BEAT" in text or "FIDUCIAL" in text else MarkKind.NOTE
