"""Whole headers, made up in the manner of several makers and in six languages."""

from dataclasses import astuple

import pytest

from gateway.convert import read
from tests.support.header_text import header_of
from tests.support.needs import corpus

TAKEN = "2024-03-14 09:26:53"
INTERVALS = {"heart_rate": 61, "pr": 160, "qrs": 92, "qt": 400, "qtc": 403}
MEASURED = INTERVALS | {"p_axis": 45, "qrs_axis": -12, "t_axis": 30}

# The page; ID, family, given, birth date and sex; time; measurements; statements; confirmed; filters; maker.
PAGES = {
    "ge-mac": (
        """
DOE, JO                     ID:00123456         14-Mar-2024  09:26:53          ST MARY HOSPITAL
01-Feb-1950 (74 yr)     Vent. rate            61    BPM      Normal sinus rhythm
Female    Caucasian     PR interval          160     ms      When compared with ECG of
Room:12                 QRS duration          92     ms      02-JAN-2020 10:11,
Loc:4                   QT/QTcB          400/403     ms      No significant change was found
                        P-R-T axes     45   -12      30
            Technician: AB
            Test ind: atrial fibrillation
                              Referred by: WELBY            Confirmed By: A WELBY MD
...
25mm/s   10mm/mV   150Hz   9.0.7   12SL 241   CID: 3     EID:31 EDT: 11:43 15-MAR-2024 ORDER: 5512
""",
        ("00123456", "DOE", "JO", "1950-02-01", "F"), TAKEN, MEASURED | {"qtc_bazett": 403},
        ("Normal sinus rhythm",
         "When compared with ECG of 02-JAN-2020 10:11, No significant change was found"),
        True, (None, 150, None), "GE Healthcare",
    ),
    "philips": (
        """
A1234567              DOE, JO                       3/14/2024 9:26:53 AM
Born 2/1/1950    Female

Rate    61    . Sinus rhythm
PR     160    . Borderline T abnormalities
QRSD    92
QT     400
QTc    403
--AXIS--
P       45
QRS    -12
T       30                                      Unconfirmed Diagnosis
...
Device: US123456    Speed: 25 mm/sec    Limb: 10 mm/mV     F 60~ 0.15-100 Hz     PH100B CL
""",
        ("A1234567", "DOE", "JO", "1950-02-01", "F"), TAKEN, MEASURED,
        ("Sinus rhythm", "Borderline T abnormalities"), False, (0.15, 100, 60), "Philips",
    ),
    "mortara": (
        """
Doe, Jo                          14-Mar-2024 09:26:53       SINUS RHYTHM
ID: 77-1234                      Vent rate:   61 BPM        NORMAL ECG
DOB: 01-Feb-1950                 PR int:     160 ms         UNCONFIRMED REPORT
74yr, Female                     QRS dur:     92 ms
                                 QT/QTc: 400/403 ms
                                 P-R-T axes: 45 -12 30
...
ELI 280   Site # 0 Cart # 0    25mm/s 10mm/mV 0.05-40 Hz
""",
        ("77-1234", "Doe", "Jo", "1950-02-01", "F"), TAKEN, MEASURED,
        ("SINUS RHYTHM", "NORMAL ECG"), False, (0.05, 40, None), "Mortara",
    ),
    "nihon-kohden": (
        """
ID: 000451        Name: Jo Doe                    2024/03/14 09:26:53
Sex: F    Birth date: 1950/ 2/ 1    74 years                 1100 Sinus rhythm
Vent. rate            61 bpm                                 9110 ** normal ECG **
PR int             0.160 s
QRS dur            0.092 s
QT/QTc int     400/ 403 ms
P/QRS/T axis   45/ -12/ 30 °
RV5/SV1 amp    1.20/ 0.85 mV
10 mm/mV  25 mm/s  Filter: H50 d 35 Hz
...
ECG-2350  02-01
""",
        ("000451", "Doe", "Jo", "1950-02-01", "F"), TAKEN, MEASURED,
        ("1100 Sinus rhythm", "9110 ** normal ECG **"), None, (None, 35, 50), "Nihon Kohden",
    ),
    "edan": (
        """
ID : 240314001          14-03-2024 09:26:53
Name   : Jo Doe         HR       : 61     bpm        Diagnosis Information:
Age    : 74 Years       PR       : 160    ms         Sinus Rhythm
Gender : Female         QRS      : 92     ms         ***Normal ECG***
                        QT/QTcBz : 400/403 ms
                        P/QRS/T  : 45/-12/30 °       Report Confirmed by:
...
0.67~100Hz AC50   25mm/s  10mm/mV   SE-1200Express V2.21  SEMIP V1.81
""",
        ("240314001", "Doe", "Jo", "None", "F"), TAKEN, MEASURED | {"qtc_bazett": 403},
        ("Sinus Rhythm", "***Normal ECG***"), None, (0.67, 100, 50), "Edan",
    ),
    "german": (
        """
Name         Müller                   Aufgenommen am 14.03.2024 um 09:26:53 Uhr
Vorname      Jörg                     HF     61 /min        P-Achse     45°       Sinusrhythmus
Pat.‑Nr.     4711                     PQ    160 ms          QRS-Achse  -12°       Linkstyp
Geb.‑Datum   01.02.1950               QRS    92 ms          T-Achse     30°
Geschlecht   männlich                 QT    400 ms          RR  120/80 mmHg       Unbestätigter Bericht
Geräte-ID    17                       QTc   403 ms
...
TP 40Hz, AC 50Hz      CARDIOVIT AT-102      Gedruckt am 15.03.2024 10:00:00
""",
        ("4711", "Müller", "Jörg", "1950-02-01", "M"), TAKEN, MEASURED,
        ("Sinusrhythmus", "Linkstyp"), False, (None, 40, 50), "Schiller",
    ),
    "french": (
        """
Nom : LE GALL Anaïs              N° patient : 8801234          Imprimé le 15/03/2024 à 10h00
Né(e) le : 01/02/1950            Sexe : Féminin                Enregistré le 14 mars 2024 à 09h26
Nom du médecin : MARTIN          ID opérateur : 12
Fréq. ventr. : 61 bpm            Intervalle PR : 160 ms        Rythme sinusal
Durée QRS : 92 ms                QT/QTc : 400/403 ms           ECG normal
Axes P-R-T : 45 -12 30                                         Non confirmé
...
25 mm/s  10 mm/mV  0,05-150 Hz
""",
        ("8801234", "LE GALL", "Anaïs", "1950-02-01", "F"), "2024-03-14 09:26:00", MEASURED,
        ("Rythme sinusal", "ECG normal"), False, (0.05, 150, None), None,
    ),
    "spanish": (
        """
Apellidos: García López    Nombre: José       Nº de historia: 556677
Fecha de nacimiento: 1 de febrero de 1950     Sexo: Hombre
Fecha: 14/03/2024     Hora: 9:26:53 a. m.     Fecha de impresión: 15/03/2024 10:00
FC: 61 lpm   Intervalo PR: 160 ms   Duración QRS: 92 ms   QT/QTc: 400/403 ms   Ejes P/QRS/T: 45/-12/30º
Ritmo sinusal
Sin confirmar
""",
        ("556677", "García López", "José", "1950-02-01", "M"), TAKEN, MEASURED,
        ("Ritmo sinusal",), False, (None, None, None), None,
    ),
    "italian": (
        """
Cognome: D'Angelo Nome: Niccolò ID paziente: PZ-0099 Sesso: M
Data di nascita: 01-feb-1950            Data esame: 14/03/2024 09.26.53       Stampato il 15/03/2024 10.00.00
Frequenza 61 bpm    PR 160 ms    QRS 92 ms    QT 400 ms    QTc 403 ms
Asse P 45°    Asse QRS -12°    Asse T 30°
Ritmo sinusale
Confermato da: Dott. Rossi
""",
        ("PZ-0099", "D'Angelo", "Niccolò", "1950-02-01", "M"), TAKEN, MEASURED,
        ("Ritmo sinusale",), True, (None, None, None), None,
    ),
    "chinese": (
        """
姓名：欧阳明    性别：男    年龄：74岁    患者编号：ZY2024001
出生日期：1950年2月1日       检查时间：2024年3月14日 上午9时26分53秒
心率：61次/分    PR间期：160ms    QRS时限：92ms        诊断提示：
QT/QTc间期：400/403ms    P/QRS/T电轴：45/-12/30°    窦性心律
申请医生：王伟                                       正常心电图
...
BeneHeart R12    0.05-35Hz    报告时间：2024-03-15 10:00:00    未经确认
""",
        ("ZY2024001", "欧阳", "明", "1950-02-01", "M"), TAKEN, MEASURED,
        ("窦性心律", "正常心电图"), False, (0.05, 35, None), "Mindray",
    ),
    "kardia": (
        """
Patient:        Jo Doe, 2/21/50 (74yrs)                            Instant Analysis: Normal Sinus Rhythm
Recorded:       Thursday, March 14, 2024 at 9:26:53 AM
Heart Rate:     61 BPM          Duration: 30s
Enhanced Filter, Mains Frequency: 60Hz    Scale: 25mm/s, 10mm/mV
...
(c) Copyright 2012-2024, AliveCor Inc, Kardia v5.30
""",
        (None, "Doe", "Jo", "1950-02-21", None), TAKEN, {"heart_rate": 61},
        ("Normal Sinus Rhythm",), None, (None, None, 60), "AliveCor",
    ),
    "apple": (
        """
Jo van Dam
Date of Birth: Feb 1, 1950 (Age 74)                     Recorded on Mar 14, 2024 at 9:26\u202fPM

Sinus Rhythm — ♥ 61 BPM Average
This ECG does not show signs of atrial fibrillation.
...
25 mm/s, 10 mm/mV, Lead I, 512Hz, iOS 17.4, watchOS 10.4, Watch6,2
""",
        (None, "van Dam", "Jo", "1950-02-01", None), "2024-03-14 21:26:00", {"heart_rate": 61},
        ("Sinus Rhythm", "This ECG does not show signs of atrial fibrillation."),
        None, (None, None, None), "Apple",
    ),
    "table": (
        """
Patient ID       Name            Date of birth      Sex         Recorded
MX-204           Doe, Jo         1950-02-01         Female      2024-03-14T09:26:53

HR          PR          QRS         QT          QTc
61 bpm      160 ms      92 ms       400 ms      403 ms
""",
        ("MX-204", "Doe", "Jo", "1950-02-01", "F"), TAKEN, INTERVALS, (), None, (None, None, None), None,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", PAGES)
def test_whole_header(name):
    text, *expected = PAGES[name]
    header = header_of(text)
    patient, acquisition = header.patient, header.acquisition
    assert [
        (patient.id, patient.family, patient.given, str(patient.birth_date), patient.sex),
        str(acquisition.time),
        header.measurements,
        header.statements,
        header.confirmed,
        astuple(acquisition.filters),
        acquisition.device.manufacturer,
    ] == expected
    assert header.notes == header.conflicts == header.notices == ()


@pytest.mark.parametrize("name", PAGES)
def test_phrases_from_ocr_give_the_same_patient_as_a_suggestion_only(name):
    printed, scanned = header_of(PAGES[name][0]), header_of(PAGES[name][0], confidence=0.97)
    assert scanned.suggestion == printed.patient
    assert not any(astuple(scanned.patient) + astuple(scanned.study))
    assert (scanned.acquisition.time, scanned.measurements) == (
        printed.acquisition.time,
        printed.measurements,
    )


@pytest.mark.parametrize(
    ("file", "patient_id", "taken", "heart_rate"),
    [
        ("philips_3x4+1_b.pdf", "xxxxxx", "None", 86),
        ("muse8_3x4.pdf", "010521061", "2005-05-23 21:28:44", 84),
        ("muse9_3x4+3.pdf", "100", "None", 77),
        ("cardiosoft_15_leads_50mms.pdf", "1282423", "2021-02-05 13:36:10", 75),
        ("schiller_two_pages.pdf", "1282423", "2021-02-05 13:39:33", 63),
    ],
)
def test_real_printouts(file, patient_id, taken, heart_rate):
    reading = read(corpus(f"pdf/{file}"))
    ecg = reading.ecg
    assert (ecg.patient.id, str(ecg.acquisition.time)) == (patient_id, taken)
    assert ecg.measurements["heart_rate"] == heart_rate
    assert reading.heart_rate == pytest.approx(heart_rate, rel=0.04)
    assert {"pr", "qrs", "p_axis", "qrs_axis", "t_axis"} <= ecg.measurements.keys()
