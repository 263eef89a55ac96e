"""The words that plants use. They are compared without case, accents or punctuation.

No list can be complete. A word that is missing here leads to a question, not to a guess.
"""
# ruff: noqa: RUF001

import re

from rawmill_gym.support.sheets import simplify

NAMES = {
    "date": "date, day, datum, fecha, data, tarih, tanggal, ngày, ημερομηνία, дата, 日期, 日付, "
    "التاريخ",
    "time": "time, hour, hours, hr, timestamp, date time, date and time, time of day, zeit, "
    "uhrzeit, datum zeit, datum uhrzeit, stunde, hora, fecha hora, data hora, heure, date heure, "
    "ora, saat, czas, godzina, jam, waktu, giờ, ώρα, время, час, 时间, 時間, 時刻, الوقت",
    "total": "total, throughput, gesamt, totale, toplam, всего, итого, 合计, 总量",
    "lsf": "lsf, lime saturation, lime saturation factor, lime standard, kst, kalkstandard, fsc, "
    "kdf, kireç standardı",
    "kh": "kh, кн, кh, kн, коэффициент насыщения, 饱和比, 石灰饱和系数",
    "sm": "sm, sr, sim, ms, n, silica modulus, silica module, silica ratio, silicate modulus, "
    "silikatmodul, silicatmodul, module silicique, módulo de sílica, módulo de sílice, "
    "silikat modülü, mk, см, силикатный модуль, 硅率, 硅酸率",
    "am": "am, ar, im, tm, ma, alm, maf, p, р, гм, alumina modulus, alumina ratio, iron modulus, "
    "tonerdemodul, глиноземный модуль, 铝率",
    "cao": "cao, сао, calcium oxide",
    "sio2": "sio2, si02, silica",
    "al2o3": "al2o3, al203, alumina",
    "fe2o3": "fe2o3, fe203, iron oxide",
    "mgo": "mgo",
    "so3": "so3",
    "running": "running, status, on",
}
MATERIALS = {
    "limestone": "limestone, lim, lime, ls, lst, chalk, kalkstein, calcaire, caliza, calcare, "
    "calcário, calcar, kalker, kireçtaşı, kamień wapienny, wapień, vápenec, batu kapur, đá vôi, "
    "sweetener, ασβεστόλιθος, известняк, вапняк, мел, 石灰石, 석회석, حجر جيري",
    "additive": "additive, additives, add, corrective, corrector, corretivo, correttivo, ajout, "
    "korrekturstoff, iron ore bauxite, πρόσθετο, добавка",
    "iron": "iron ore, iron, fe ore, ore, laterite, pyrite, pyrite ash, pyrite cinder, mill scale, "
    "hematite, iron sand, copper slag, eisenerz, kiesabbrand, minerai de fer, mineral de hierro, "
    "hierro, minério de ferro, minerale di ferro, demir cevheri, demir, ruda żelaza, pasir besi, "
    "quặng sắt, σιδηρομετάλλευμα, огарки, огарок, железная руда, 铁粉, 铁矿石, 铁矿, 铜渣, 硫酸渣, "
    "鉄原料, 철광석, خام الحديد",
    "bauxite": "bauxite, bauxit, bauxita, boksit, βωξίτης, боксит, бокситы, 铝矾土",
    "clay": "clay, marl, shale, schist, ton, mergel, argile, marne, schiste, arcilla, marga, "
    "argilla, argila, marna, kil, marn, glina, margiel, tanah liat, đất sét, άργιλος, глина, "
    "мергель, 粘土, 黏土, 页岩, 점토, طفلة",
    "sand": "sand, sandstone, silica sand, quartz, quartzite, quarzsand, sable, arena, areia, "
    "sabbia, kum, piasek, pasir silika, άμμος, песок, 砂岩, 硅石, 珪石, 규석, رمل",
    "ash": "fly ash, flugasche, зола, 粉煤灰",
}


def _any_of(words: str, patterns: str = "") -> re.Pattern[str]:
    """Finds one of the words in simplified text. A star stands for any ending."""
    found = [patterns] if patterns else []
    for word in sorted(words.split(","), key=len, reverse=True):
        plain = simplify(word)
        is_eastern = "\u3000" < plain[0] < "\ua000"  # written without spaces
        found.append(plain if is_eastern else rf"\b{plain}" + (r"\w*" if "*" in word else r"\b"))
    return re.compile("|".join(found))


SETTING = _any_of(
    "sp, sv, set, setpoint, setting, soll, sollwert, consigne, consigna, задание, уставка, "
    "设定值, 设定"
)
ACTUAL = _any_of(
    "pv, act, actual, measured, ist, istwert, mesure, real, reel, medido, факт, 实际值, 实际, 反馈"
)
VALUE = _any_of(
    "value, valuey, varvalue, val, result, reading, wert, valor, valeur, valore, değer, значение, "
    "数值, 值"
)
TAG = re.compile(r"tag|\bid\b|\bvar(?!value)|param|signal|channel")
FILLER = _any_of(
    "pct, percent, percentage, perc, frac, fraction, share, wt, mass, in, feed, feeder, "
    "feeders, weigh, weighfeeder, rate, flow, point, raw, meal, mix, mill, rm, xrf, lab, sample, "
    "sampling, utc, local, h, counter, totaliser, totalizer, rohmehl, cru, crudo, farine, harina, "
    "farinha, farin, kg, zähler, contador, compteur, счетчик, 累计, "
    "расход, 出磨, 生料, 配比, 流量, 取样",
    r"\b(t h|t$)\b",
)
AIM = _any_of(
    "target, aim, ref, min, max, limit, ziel*, cible, objetivo, meta, hedef, цель, 目标, 指标"
)
DERIVED = _any_of(
    "avg, average, std, mean, dev, deviation, error, diff, hi, lo, ucl, lcl, usl, lsl, moving, "
    "rolling, predicted, forecast, previous, moisture, h2o, level, stock, bin, speed, price, "
    "free, op, mv"
)
ELSEWHERE = _any_of(
    "silo, kiln, kf, clk, clinker, klinker, hot meal, cement, coal, ofen*, four, horno, forno, "
    "fırın, печь, печи, клинкер, 入窑, 熟料"
)
RAW_MILL = _any_of(
    "raw mill, rawmill, raw meal, rawmeal, raw mix, mill, rm, rohmühle, rohmehl, molino, moinho, "
    "broyeur, değirmen*, мельниц*, 出磨",
    r"\brm\d\b",
)
MILL = re.compile(
    r"\b(?:rm|vrm|(?:raw)?mill|(?:roh)?muhle|molino|moinho|broyeur|degirmen|мельница)"
    r" ?(?:no |nr )?0?(\d\d?|(?<= )[a-d])\b|(\d) ?号?(?:生料)?磨"
)
SERIES = _any_of(
    "mill, line, plant, point, location, source, material, product, stream, mühle, linie, anlage, "
    "molino, línea, moinho, broyeur, ligne, мельница, линия, 磨机, 取样点"
)
HARMLESS = _any_of(
    "shift, crew, team, operator, analyst, chemist, technician, user, by, initials, signature, "
    "day, weekday, week, month, schicht, bediener, prüfer, laborant, poste, "
    "équipe, opérateur, turno, operador, analista, vardiya, zmiana, смена, лаборант, оператор, "
    "班次, 班组, 化验员, sign, signed, spec, tolerance, weather"
)
SPELL = _any_of(
    "pile, stockpile, heap, bed, quarry, bench, batch, lot, campaign, instrument, spectrometer, "
    "halde, mischbett, tas, pila, pilha, штабель"
)
PERSON = _any_of("name, nom, nombre, nome, фио, 姓名")
STORE = _any_of("bin, silo, hopper, bunker")
REMARK = _any_of(
    "remark*, comment*, note, notes, action, bemerkung*, kommentar, remarque*, observa*, "
    "açıklama, uwagi, примечани*, 备注"
)
NOT = re.compile(r"\b(not|no|non|nicht|nao|niet|nie|pas|не)\b(?! in spec)|[不未]")
VALIDITY = _any_of("valid*, quality, qual, approved, accepted, ok, good, gültig, qualität")
GOOD = _any_of(
    "approved, accepted, valid, validated, validé, good, ok, final, released, authori*, complete*, "
    "verified, normal, routine, pass*, spec, high, low, run, running, on, auto*, manual, start*, "
    "freigegeben, gültig, läuft, betrieb, marche, marcha, aprobado, aprovado, "
    "onaylandı, принят*, 合格"
)
BAD = _any_of(
    "reject*, invalid*, bad, void*, cancel*, discard*, suspect, questionable, uncertain, pending, "
    "unapproved, contaminated, ignore, do not use, not valid, not approved, calibration, "
    "verworfen, abgelehnt, ungültig, gesperrt, rejeté, refusé, annulé, rechazad*, anulad*, "
    "rejeitad*, scartato, reddedildi, iptal, отклон*, брак, 作废, 无效"
)
_SAMPLING = _any_of(
    "sampl*, autosampler, xrf, x ray, analy*, spectro*, pellet, bead, tablet, result*, reading, "
    "probe*, rfa, tablette, échantillon*, muestr*, amostr*, numune, проб*, 取样, 样品"
).pattern
_FAULT = _any_of(
    "block*, plugged, clogged, choked, jam*, stuck, fault*, fail*, error, broke*, crack*, wrong, "
    "problem, trouble, drift*, malfunction*, down, empty, poor, dirty, spoil*, mixed up, doubt*, "
    "too small, insufficient, out of order, not working, not ok, verstopft, defekt, störung, "
    "fehler*, falsch*, bouché, panne, défaut, atascad*, falla, falha, arıza*, ошибк*, 故障, 堵"
).pattern
MENDED = re.compile(r"(?<!not )\b(fixed|repaired|cleared|behoben)\b|\bno (\w+ )?(fault|err|probl)")
CONDEMNING = _any_of(
    "disregard*, ignored, exclude*, unreliable, unrepresentative, not representative, outlier, "
    "don t use, not to be used, to be repeated, wiederholen, à refaire, repetir",
    rf"({_SAMPLING})( \w+){{0,2}} ?({_FAULT})"
    rf"|({_FAULT})( (in|on|of|with|at|the|de|d))* ({_SAMPLING})",
)
REPEAT = re.compile(
    r"(please )?(repeat(ed)?|re ?(sample|test|run|do))( (sampl|analy|test|req|need)\w*)*"
)
# The group holds a failure.
VERDICT = re.compile(r"pass(?:ed)?|ok|(fail(ed)?|nok|not ok)")
STOP = _any_of(
    "down, idle, maint*, still*, arrêt, parada, parado, fermo, duruş, останов*, простой, "
    "停机, 停磨",
    r"stop|shut|not running|\boff\b(?! ?spec)",
)
NO_SIGNAL = _any_of("intf, interface, scan, i o, comm, timeout, unit down, archive, arc, offline")
_AVERAGE = (
    "average, avg, mean, median, composite, mittel, mittelwert, schichtmittel, tagesmittel, "
    "durchschnitt, moyenne, promedio, média, ortalama, średnia, среднее, 平均, 平均值"
)
SUMMARY = _any_of(
    f"{_AVERAGE}, total, sum, summe, count, min, minimum, max, maximum, sd, std, stdev, std dev, "
    "standard deviation, summary, итого"
)
AVERAGE = _any_of(_AVERAGE, r"\w+(mittelwert|durchschnitt)")
PERIOD = _any_of(
    "shift, day, daily, night, morning, evening, week, weekly, month, monthly, grand, overall, of, "
    "schicht, poste, jour, turno, día, de, del, do, vardiya, за, смену, сутки, 班, 日",
    r"\b(\d+ ?h?|\w)\b",
)
