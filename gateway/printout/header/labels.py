"""The words that devices print before a value, in English, German, French, Spanish, Italian and Chinese.

Case, accents, spaces and punctuation do not count, so `pat id` also stands for `Pat.-ID` and `PatID`.
"""

import re
from enum import Enum, auto
from itertools import product

from gateway.ecg.record import QTC_FORMULAS, Measurement
from gateway.printout.header.phrases import fold

TOKEN = re.compile(r"[a-zß]+|\d+|[^\W\d_]")


class Field(Enum):
    PATIENT_ID = auto()
    RECORD_NUMBER = auto()
    BARE_ID = auto()
    NAME = auto()
    PATIENT = auto()
    FAMILY = auto()
    GIVEN = auto()
    BIRTH = auto()
    AGE = auto()
    SEX = auto()
    ACQUIRED = auto()
    DATE = auto()
    TIME = auto()
    ACCESSION = auto()
    ORDER = auto()
    VISIT = auto()
    REFERRER = auto()
    CONFIRMER = auto()
    INSTITUTION = auto()
    SERIAL = auto()
    STATEMENT = auto()
    PACED = auto()
    COMMENT = auto()
    OTHER = auto()
    UNKNOWN = auto()
    """Any other word before a colon."""


Meaning = Field | tuple[Measurement, ...]

_FIELDS = {
    Field.PATIENT_ID: """patient id, patient identification, patientenkennung,
        pat id, pt id, pid, patient no, patient number, patient nr, pat no,
        pat nr, patient identifier, patient code, subject id, patienten id, patienten nr,
        patientennummer, pat nummer, id patient, id du patient, n patient, no patient, n de patient,
        n du patient, numero patient, numero de patient, numero du patient, identifiant patient,
        identifiant du patient, code patient, ipp, id paciente, id del paciente, id de paciente,
        n paciente, n de paciente, no paciente, id pac, numero de paciente, id paziente, id del paziente,
        id paz, codice paziente, cod paziente, cod paz, n paziente, numero paziente, 患者id, 病人id,
        患者编号, 病人编号, 患者号, 病人号, id号, 患者編號""",
    Field.RECORD_NUMBER: """mrn, med rec, chart no, chart number, n de dossier, n dossier,
        patient mrn, medical record number, medical record no, med rec no,
        hospital no, hospital number, nhs no, nhs number, nhc, historia clinica, n historia,
        n de historia, n historia clinica, n de historia clinica, nip, 病历号, 病案号, 病歷號, 病歷號碼,
        门诊号, 住院号""",
    Field.BARE_ID: """id, id no, id nr, id number, identifiant, numero d identification, identificacion,
        identificador, identificativo""",
    Field.NAME: """name, patient name, patient s name, pat name, pt name, full name, patientenname,
        name vorname, nom, nom du patient, nom patient, nom prenom, nom et prenom, nombre,
        nombre del paciente, nombre paciente, nombre y apellidos, apellidos y nombre, nome,
        nome paziente, nome del paziente, nome e cognome, cognome e nome, cognome nome, nominativo, 姓名,
        患者姓名, 病人姓名""",
    Field.PATIENT: "patient, patientin, patiente, paciente, paziente, 患者, 病人",
    Field.FAMILY: """last name, family name, surname, patient last name, nachname, familienname,
        nom de famille, apellido, apellidos, cognome, 姓""",
    Field.GIVEN: "first name, given name, forename, patient first name, vorname, prenom, 名",
    Field.BIRTH: """dob, patient dob, date of birth, birth date, patient birth date, birthday, birth,
        born, born on, geburtsdatum, geb datum, geb dat, geb, geb am, geboren, geboren am,
        date de naissance, date naissance, date de naiss, date naiss, naissance, ddn, ne le, nee le,
        fecha de nacimiento, fecha nacimiento, fecha de nac, fecha nac, f nac, f nacimiento, nacimiento,
        fdn, data di nascita, data nascita, nascita, nato il, nata il, nato a il, 出生日期, 出生年月,
        生日, 出生""",
    Field.AGE: "age, patient age, alter, edad, eta, 年龄, 年齡",
    Field.SEX: """sex, gender, patient sex, patient gender, geschlecht, geschl, sexe, genre, sexo,
        genero, sesso, genere, 性别, 性別""",
    Field.ACQUIRED: """检查时间, 检查日期, 采集时间, 采集日期, 记录时间, 记录日期, 测量时间, 记录于, 检测时间,
        檢查時間, 檢查日期, 記錄時間""",
    Field.DATE: """timestamp,
        date, date time, date and time, datum, datum zeit, datum uhrzeit, date heure,
        date et heure, fecha, fecha hora, fecha y hora, data, data ora, data e ora, 日期, 日期时间""",
    Field.TIME: "time, zeit, uhrzeit, heure, hora, ora, 时间, 時間",
    Field.ACCESSION: "accession, accession no, accession number, acc no, n d accession, 检查号",
    Field.ORDER: """order, order no, order number, order id, auftrag, auftragsnummer, auftrags nr,
        n de demande, n de orden, n ordine, 申请单号""",
    Field.VISIT: """visit, visit no, visit id, visit number, account, account no, encounter, fall nr,
        fall id, fallnummer, n de sejour, n sejour, episodio, n ricovero, 就诊号""",
    Field.REFERRER: """referred by, referring md, referring physician, ref phys, ref md, requested by,
        zuw arzt, uberweiser, uberw arzt, zuweiser, prescripteur, adresse par, remitido por,
        medico solicitante, medico richiedente, inviato da, 申请医生, 申请医师""",
    Field.CONFIRMER: """confirmed by, report confirmed by, confirming md, reviewed by, signed by,
        electronically signed by,
        bestatigt von, bestatigt durch, befundet von, confirme par, valide par, confirmado por,
        validado por, confermato da, refertato da, 审核医生, 审核医师, 确认医生""",
    Field.INSTITUTION: """institution, institution name, facility, facility name, hospital name,
        einrichtung, etablissement, institucion, istituto, 医院名称""",
    Field.SERIAL: """device, device id, serial, serial no, serial number, sn, gerate id, seriennummer,
        n de serie, numero de serie, numero di serie, 序列号, 设备号""",
    Field.STATEMENT: """interpretation, diagnosis information, system evaluation, instant analysis,
        ecg diagnosis, ecg interpretation, automatic interpretation, impression, physician s comment,
        physician s comments, physician comment, physician comments, physician interpretation,
        findings, kardia determination, conclusion, conclusions, befund, beurteilung, interpretacion,
        interpretazione, referto, conclusioni, 诊断信息, 诊断提示, 心电图诊断, 诊断结论, 诊断""",
    Field.PACED: "paced, pacemaker, pacer, schrittmacher, stimulateur, marcapasos, 起搏器",
    Field.COMMENT: "comment, comments, notes, history, symptoms, anmerkung, bemerkung",
    Field.OTHER: """room, loc, location, bed, ward, dept, department, technician, tech, operator,
        test ind, indication, reason, dx, rx, clinical diagnosis, medication, medications, meds,
        race, ethnicity, height, weight, bp, blood pressure, priority,
        reported symptoms, attending md, physician, doctor, duration, speed, gain, filter, page, cid,
        eid, edt, rv5 sv1, rv5, sv1, pacemaker id, zimmer, raum, station, abteilung, grosse, größe,
        gewicht, ethnie, blutdruck, medikation, indikation, arzt, behand arzt,
        ausf tech, ausf abt, ausf inst, seite, chambre, service, taille, poids, motif, medecin,
        habitacion, sala, altura, talla, peso, medicacion, motivo, medico, pagina, reparto, stanza,
        altezza, farmaci, 科室, 床号, 病区, 身高, 体重, 血压, 医生, 医师, 操作者, 临床诊断""",
}

# The time of acquisition has too many labels to list: any run of these words is one.
_RECORDING = """acquired, acquisition, acq, recorded, recording, taken, performed, measured,
    collected, captured,
    aufnahme, aufgenommen, aufzeichnung, aufgezeichnet, erfasst, erfassung, gemessen, enregistre,
    enregistrement, acquis, realise, adquirido, adquisicion, registrado, grabado, grabacion, realizado,
    acquisito, acquisizione, registrato, registrazione, eseguito, aufnahmezeit, aufnahmedatum,
    aufnahmezeitpunkt, aufzeichnungsdatum, aufzeichnungszeit, untersuchungsdatum, untersuchungszeit,
    messdatum, messzeit, testdatum, startzeit"""
_EXAMINATION = """ecg, ekg, test, exam, examination, study, start, measurement, untersuchung, messung, examen,
    estudio, registro, prueba, esame"""
"""These need a colon or a word for date or time, as "ECG of" opens a comparison with an earlier one."""
_WHEN = "date, time, datetime, datum, zeit, uhrzeit, heure, fecha, hora, data, ora"
_LINKS = "of, on, at, and, am, um, der, und, le, de, d, l, du, et, el, del, la, y, il, di, dell, e"

ID_FIELDS = (Field.PATIENT_ID, Field.BARE_ID, Field.RECORD_NUMBER)
"""In the order of trust."""
HOMONYMS = frozenset(["print", "pint", "rasse", "tasse", "taxe", "taxes", "asset"])
"""Ordinary words that spell a label without its spaces, as "print" does "PR int"."""
BARE_LABELS = {Field.BARE_ID, Field.NAME, Field.PATIENT, Field.DATE, Field.TIME}
"""They are about the patient or the recording only while no qualifier stands beside them."""
_QUALIFIERS = """device, cart, machine, system, unit, order, visit, account, case, study, exam, test,
    ecg, ekg, record, recording, report, document, file, site, location, room, bed, ward, dept,
    department, hospital, facility, operator, tech, technician, user, doctor, dr, physician, phys, md,
    nurse, provider, reader, editor, insurance, drug, protocol, middle, gerat, gerate, auftrag, auftrags,
    fall, arzt, bediener, benutzer, klinik, zweit, appareil, operateur, medecin, examen, service,
    demande, sejour, dispositivo, equipo, operador, medico, tecnico, estudio, centro, orden, operatore,
    esame, reparto, ordine, 备, 生, 师, 院, 室, 查"""
_OF_ANOTHER = "secondary, second, alt, alternate, other, previous, prior, old, mother, maternal"
_OTHER_RATES = """sample, sampling, resp, respiratory, respiration, max, maximum, minimum, peak, target,
    lower, upper, pacing, base, previous, fetal"""

_RATES = {
    Measurement.HEART_RATE: """hr, heart rate, rate, vent rate, ventricular rate, v rate, pulse, avg hr,
        average heart rate, avg heart rate, mean hr, hf, herzfrequenz, herzfreq, frequenz,
        kammerfrequenz, vent frequenz, vent freq, ventr freq, puls, fc, frequence, frequence cardiaque,
        freq cardiaque, freq card, freq vent, freq ventr, frequence ventriculaire, frecuencia,
        frecuencia cardiaca, frec cardiaca, frec card, frec vent, frec ventr, frec ventricular,
        frecuencia ventricular, frequenza, frequenza cardiaca, freq cardiaca, frequenza ventricolare,
        心率, 心室率, 室率, 平均心率""",
    Measurement.ATRIAL_RATE: """atrial rate, a rate, vorhoffrequenz, frequence auriculaire,
        frecuencia auricular, frequenza atriale, 心房率, 房率""",
}
_INTERVALS = {
    Measurement.RR: "rr, avg rr, average rr",
    Measurement.PP: "pp",
    Measurement.P_DURATION: "p, pd, p波",
    Measurement.PR: "pr, pq",
    Measurement.QRS: "qrs, qrsd",
    Measurement.QT: "qt",
    Measurement.QTC: "qtc, qtcr, qte",  # OCR often reads the c as an e.
    Measurement.QTC_BAZETT: "qtcb, qtcbaz, qtcbz, qtc bazett",
    Measurement.QTC_FRIDERICIA: "qtcf, qtcfr, qtcfrd, qtcfri, qtcfrid, qtc fridericia, qtc fredericia",
    Measurement.QTC_HODGES: "qtch, qtchod, qtc hodges",
    Measurement.QTC_FRAMINGHAM: "qtcfra, qtcfram, qtcfrm, qtc framingham",
}
_INTERVAL_GROUPS = (
    *((Measurement.QT, qtc) for qtc in (Measurement.QTC, *QTC_FORMULAS)),
    (Measurement.QTC_BAZETT, Measurement.QTC_FRIDERICIA),
    (Measurement.QT, Measurement.QTC_BAZETT, Measurement.QTC_FRIDERICIA),
    (Measurement.RR, Measurement.PP),
    (Measurement.P_DURATION, Measurement.PR),
)
_INTERVAL_WORDS = """interval, int, duration, dur, intervall, dauer, zeit, intervalle, interv, duree,
    intervalo, duracion, intervallo, durata, duree du, duracion del, 间期, 时限, 间隔, 宽度, 間期"""
_ALL_AXES = (Measurement.P_AXIS, Measurement.QRS_AXIS, Measurement.T_AXIS)
_AXES = {_ALL_AXES: "prt, p qrs t", _ALL_AXES[:1]: "p", _ALL_AXES[1:2]: "qrs, r", _ALL_AXES[2:]: "t"}
_AXIS_WORDS = "axis, axes, achse, achsen, winkel, axe, eje, ejes, asse, assi, 电轴, 轴, 電軸"


def _keys(listed: str) -> list[str]:
    return ["".join(TOKEN.findall(fold(label))) for label in listed.split(",")]


def _qualified(names: list[str], words: list[str]) -> list[str]:
    return [key for name in names for word in words for key in (name + word, word + name)]


def _all_labels() -> dict[str, Meaning]:
    labels: dict[str, Meaning] = dict.fromkeys(["prt", "pqrst"], _ALL_AXES) | {"t": _ALL_AXES[2:]}
    for axes, listed in _AXES.items():
        labels |= dict.fromkeys(_qualified(_keys(listed), AXIS_WORDS), axes)
    intervals: dict[tuple[Measurement, ...], list[str]] = {
        (m,): _keys(text) for m, text in _INTERVALS.items()
    }
    for group in _INTERVAL_GROUPS:
        intervals[group] = ["".join(keys) for keys in product(*(intervals[name,] for name in group))]
    words = _keys(_INTERVAL_WORDS)
    for measurements, names in intervals.items():
        labels |= dict.fromkeys(names + _qualified(names, words), measurements)
    for measurement, listed in _RATES.items():
        labels |= dict.fromkeys(_keys(listed), (measurement,))
    for field, listed in _FIELDS.items():
        labels |= dict.fromkeys(_keys(listed), field)
    return labels


RECORDING_WORDS, EXAMINATION_WORDS, WHEN_WORDS, LINK_WORDS = (
    frozenset(_keys(listed)) for listed in (_RECORDING, _EXAMINATION, _WHEN, _LINKS)
)
AXIS_WORDS = _keys(_AXIS_WORDS)
QUALIFIERS_OF: dict[Meaning, frozenset[str]] = {
    **dict.fromkeys(BARE_LABELS, frozenset(_keys(f"{_QUALIFIERS}, {_OF_ANOTHER}"))),
    **dict.fromkeys((Field.PATIENT_ID, Field.RECORD_NUMBER), frozenset(_keys(_OF_ANOTHER))),
    (Measurement.HEART_RATE,): frozenset(_keys(_OTHER_RATES)),
}
LABELS = _all_labels()
