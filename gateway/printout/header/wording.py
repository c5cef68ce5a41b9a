"""Words that devices print besides labels. All are in lower case without accents."""

import re

from gateway.ecg.patient import AgeUnit, Sex


def _any_of(listed: str, whole: bool = False) -> re.Pattern[str]:
    """`listed` holds expressions apart by white space, with `_` for a space."""
    choices = "|".join(listed.split()).replace("_", r"\s*")
    return re.compile(rf"(?<![a-z])(?:{choices})(?![a-z])" if whole else choices)


_MONTH_NAMES = (
    "january januar janner janvier enero gennaio",
    "february februar fevrier febrero febbraio",
    "march marz maerz mrz mars marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto",
    "september septembre septiembre setiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # juin or juillet
}

_FEMALE = "female woman weiblich weibl frau feminin femme femenino mujer femminile femmina donna 女 女性"
_MALE = """male man mannlich mannl maennlich mann masculin homme masculino hombre varon maschile maschio uomo
    男 男性"""
SEX_WORDS: dict[str, Sex] = dict.fromkeys(_FEMALE.split(), "F")
SEX_WORDS |= dict.fromkeys(_MALE.split(), "M")
SEX_LETTERS: dict[str, Sex] = {"f": "F", "w": "F", "m": "M", "h": "M", "o": "O"}
SEX_LETTERS |= dict.fromkeys(["other", "divers", "autre", "otro", "altro"], "O")
SEX = _any_of(" ".join(sorted(SEX_WORDS, key=len, reverse=True)), whole=True)
AGE = re.compile(
    r"(?:(?<![\w./:-])|(?<=male)|(?<=age:))(\d{1,3}|x+)"
    r" ?(?:(?:years?|yrs?|y|jahre?|j|ans?|anos?|anni)(?![a-z0-9])|[岁歲])"
    r"|\((?:age|alter|edad|eta):? (\d{1,3})"
)
_AGE_UNITS: dict[AgeUnit, str] = {
    "years": "y yr yrs year years j jahr jahre a an ans ano anos anni 岁 歲",
    "months": "m mo mos month months mon monat monate mois mes meses mese mesi 月 个月",
    "weeks": "w wk wks week weeks woche wochen semaines semanas settimane 周",
    "days": "d day days tag tage jour jours dia dias giorni 天",
}
AGE_UNITS = {word: unit for unit, words in _AGE_UNITS.items() for word in words.split()}
AGE_UNITS[""] = "years"

OTHER_TIME = _any_of(
    r"""print (?<![a-z])edit (?<![a-z])edt (?<!un)(?<!not\s)(?<!non\s)(?<!no\s)confirm review signed
    compar previous prior (?<![a-z])last_(?:ecg|visit|test) (?<![a-z])order request admi discharg export
    generat creat receiv transmi report_(?:date|time|on) reported date_of_report modif updat saved upload
    download archiv stored sent_(?:on|at) calibrat expir schedul valid verif analy[sz]ed copyright druck
    bearbeit (?<!un)bestat befundet befunddatum vergl vorherig erstellt geandert auftrag empfang imprim
    impres precedent anterior previo demande cree genere informe ingreso stamp conferm refert confront
    ricover richiest 打印 列印 报告时间 报告日期 審核 审核 确认 编辑 申请 入院 比较 导出"""
)
"""A time with one of these before it is not when the ECG was taken."""
BEFORE_A_TIME = _any_of(
    r"""(?:mon|tues|wednes|thurs|fri|satur|sun)day mon tue wed thu fri sat sun
    (?:mon|diens|donners|frei|sams|sonn)tag mittwoch (?:lun|mar|mercre|jeu|vendre|same)di dimanche lunes
    martes miercoles jueves viernes sabado domingo (?:lune|marte|mercole|giove|vener)di sabato domenica
    ecg ekg resting rest ruhe leads? standard""",
    whole=True,
)
"""Words that may stand before the time of acquisition without being its label."""

UNCONFIRMED = _any_of(
    """unconfirmed not_confirmed unreviewed not_reviewed preliminary unbestat nicht_bestat nicht_befundet
    unbefundet vorlaufig non_confirm non_valid a_confirmer no_confirm sin_confirm non_conferm da_conferm
    non_refert 未确认 未经确认 未审核 未確認 需医生确认 待确认"""
)
CONFIRMED = re.compile(
    r"\W*(?:(?:report|rapport|informe|referto|diagnosis|befund) )?"
    r"(?:confirmed|bestatigt(?:er)?|befundet|confirmee?|confirmado|confermato|已确认|已审核|已確認)"
    r"(?: (?:report|diagnosis|bericht|befund))?\W*"
)
_REPORT = r"report|diagnosis|interpretation|analysis|ecg|ekg|bericht|befund|rapport|informe|referto|报告|诊断"
STATUS = re.compile(
    rf"{CONFIRMED.pattern}|\W*(?:(?:{_REPORT})\W*)?(?:{UNCONFIRMED.pattern})[a-z]*\W*(?:(?:{_REPORT})\W*)?"
)
"""A whole line that says no more than whether the report is confirmed."""

FINDING = _any_of(
    r"""poor_(?:data_)?quality reversal (?<![a-z])(?:stemi|[lr]vh|[lr]bbb|acute_mi)(?![a-z]) st_elev st_depr
    sinus [a-z]_rhythm(?!_(?:strip|lead|report)) [a-z]rhythmus rythme_[a-z]{4} ritmo_[a-z]{4} normal
    borderline grenzwert fibril flimmer flutter flatter aleteo ta[cq][huy]+[iy]?[ck]ard tachi
    brad[iy][ck]ard blo(?:ck|cco|queo|c\s) infar[ck]?t isch?[aq]?u?em h[iy]pertro ipertro enlargement
    deviation desviacion deviazione lagetyp linkstyp rechtstyp steiltyp premature extras[iy]st ectop
    paced pacing prolong repolari low_voltage niedervolt arr?h?[iy]th?m inconclusive unclassified
    poor_recording 窦性 竇性 正常 异常 心律 房颤 颤动 扑动 阻滞 梗死 梗塞 缺血 肥大 早搏 过速 过缓 左偏
    右偏 改变 起搏"""
)
"""Names a block of text as the interpretation. A line is never dropped for lacking one of these."""
UNFINISHED = re.compile(
    r"(?:[,;/&]|\w-|(?<![\w-])(?:of|in|with|without|and|or|for|to|the|from|than|by|at|is|are|no|not|consider|on"
    r"|kein|keine|ohne|nicht|mit|und|oder|vom|von|bei|der|avec|et|ou|de|du|des|con|del|di|della|van|met))$"
)
"""No statement ends so."""
QTC_FORMULA = re.compile(r"bazett|fr[ie]dericia|hodges|framingham")
YES_OR_NO: dict[str, bool | None] = dict.fromkeys(["yes", "y", "on", "ja", "oui", "si", "是", "有"], True)
YES_OR_NO |= dict.fromkeys(["no", "n", "off", "none", "nein", "non", "否", "无"], False)
YES_OR_NO |= dict.fromkeys(["unknown", "unspecified", "unbekannt", "inconnu", "未知"])
PAGE_REMARK = re.compile(r"\W*(?:continued|fortsetzung|suite|edited|\d+ lead; .* placement)\W*")
"""About the printout, although it stands where the interpretation does."""

INSTITUTION = _any_of(
    r"""hosp hopital ospedal [ck]lini[ckq] krankenhaus spital praxis institut istitut medical_cent health
    universit centre_ centro_ infirmary 医院 醫院 诊所 卫生院"""
)
ADDRESS = re.compile(
    r"\b(?:tel|fax|phone)\b\W*\+?\d|www\.|\w@\w|\b(?:street|road|avenue|rue|calle)\b|stra(?:ss|ß)e|str\. ?\d"
    r"|^\d{1,4}(?=(?: \w+){0,2} (?:street|road|avenue|rue)\b)",
    re.MULTILINE,
)
NO_NAME = _any_of(
    r"""ecg ekg leads? report rhythm cardiolog\w* kardiolog\w* electrocardio\w* department dept inc ltd gmbh
    street road avenue medical center emergency filter 心电图""",
    whole=True,
)
NAME_PARTICLES = frozenset(
    ["van", "von", "de", "der", "den", "del", "della", "di", "da", "du", "la", "le", "dos"]
)
CHINESE_DOUBLE_SURNAMES = (
    "欧阳",
    "歐陽",
    "司马",
    "司徒",
    "上官",
    "诸葛",
    "东方",
    "皇甫",
    "夏侯",
    "慕容",
    "令狐",
)

MAKERS = {
    "GE Healthcare": r"(?P<model>cardiosoft|muse(?=\(r\)|®)|mac ?(?:vu ?360|\d{3,4}|[57]\b))"
                     r"|12sl|ge (?:health|medic|marq)",
    "Philips": r"(?P<model>pagewriter(?: tc\d+)?|intellispace ecg|tracemaster\w*)|philips|ph1[01]0[a-z]",
    "Schiller": r"(?P<model>(?:cardiovit )?(?:at-\d{1,3}[a-z]*|ft-1|cs-[12]0[04]|ms-20\d\d)\b)|schiller",
    "Mortara": r"(?P<model>eli ?\d{2,3}c?\b)|mortara",
    "Welch Allyn": r"(?P<model>cardioperfect)|welch ?allyn",
    "Nihon Kohden": r"(?P<model>cardiofax(?: [a-z]\b)?|ecg-[1239]\d{3}k?\b)|nihon ?kohden",
    "Fukuda Denshi": r"(?P<model>cardimax|f(?:x|cp)-\d{4}\b)|fukuda",
    "Edan": r"(?P<model>se-\d{1,4}\b)|edan\b|semip",
    "Mindray": r"(?P<model>beneheart(?: r\d+)?)|mindray",
    "Contec": r"(?P<model>ecg\d{2,4}[ag]\b)|contec\b",
    "AliveCor": r"(?P<model>kardia(?:mobile(?: 6l)?)?\b)|alivecor",
    "Apple": r"(?P<model>watch\d+,\d+)|watchos|apple watch",
    "Fitbit": r"fitbit",
    "Withings": r"(?P<model>scanwatch)|withings",
    "Samsung": r"(?P<model>galaxy watch ?\d*)|samsung health",
    "QRS Diagnostic": r"(?P<model>office medic)|qrs diagnostic",
    "Cardioline": r"cardioline",
    "custo med": r"custo (?:med|diagnostic|cardio)",
    "Spacelabs": r"spacelabs",
    "Bionet": r"bionet",
}  # fmt: skip
