"""Small files in each lab layout, written from the layouts' descriptions."""

import io

import xlsxwriter

TABLE = """\
Vg (V),Vd (V),Id (A)
0,0.1,1e-09
0.5,0.1,1.25e-05
1,0.1,0.0012345
0,1,2e-09
0.5,1,2.25e-05
1,1,0.0022345
"""

MDM = """\
! VERSION = 6.00
BEGIN_HEADER
 ICCAP_INPUTS
  VG  V  B GROUND SMU4 0.001 LIN   1  0  -1  3  -0.5
  VD  V  S GROUND SMU1 0.002 LIST  2 2 -0.05 -1.2
  VS  V  E GROUND SMU3 0.1   CON   0
 ICCAP_OUTPUTS
  IG  I  B GROUND SMU4 B
  ID  I  S GROUND SMU1 B
  beta U
 ICCAP_VALUES
  TYPE "-1"
  TEMP " 27.0000 "
  MAIN.W "10.00u"
  MAIN.L "130.0n"
  MAIN.M "12"
  COMMENT ""
END_HEADER

BEGIN_DB
 ICCAP_VAR VD  -0.05
 ICCAP_VAR VS  0

 #VG    IG      ID           R:beta(1,1) I:beta(1,1)
  -0    1e-12   -7.576e-010  0 0
  -0.5  2e-12   -1e-006      1 0
  -1    3e-12   -1e-004      2 0
END_DB

BEGIN_DB
 ICCAP_VAR VD  -1.2
 ICCAP_VAR VS  0

 #VG    IG      ID           R:beta(1,1) I:beta(1,1)
  -0    1e-12   -9e-010      0 0
  -0.5  2e-12   -3e-006      1 0
  -1    3e-12   -0.0019998   2 0
END_DB
"""

EASYEXPERT = """\ufeff
SetupTitle, Id-Vg
PrimitiveTest, I/V Sweep
TestParameter, Context.MainFrame, 4155B
TestParameter, Channel.IName, I1, I2, I3, I4
TestParameter, Channel.VName, V1, V2, V3, V4
TestParameter, Channel.Mode, V, V, V, COMMON
TestParameter, Channel.Func, VAR2, VAR1, CONST, CONST
TestParameter, Measurement.Primary.Start, 0
TestParameter, Measurement.Primary.Stop, 1
TestParameter, Measurement.Primary.Step, 0.5
TestParameter, Measurement.Secondary.Start, 0
TestParameter, Measurement.Secondary.Step, -0.5
TestParameter, Measurement.Secondary.Count, 2
TestParameter, Measurement.Bias.Source, 7, 7, 0.1, 0
TestParameter, Measurement.Bias.Compliance, 0.1, 0.1, 0.001, 0.1
MetaData, TestRecord.RecordTime, 07/21/2023 17:44:43
AnalysisSetup, Analysis.Setup.Vector.Graph.Notes, a\tb
Dimension1, 3, 3
Dimension2, 2, 2
DataName, V2, I3
DataValue, 0, 1.1E-12
DataValue, 0.5, 1.2E-06
DataValue, 1, 0.001
DataValue, 0, 2.1E-12
DataValue, 0.5, 2.2E-07
DataValue, 1, 2.3E-05""".replace("\n", "\r\n")
EASYEXPERT_ROLES = {"vg": "V2", "vd": "V3", "vb": "V1"}

EASYEXPERT_CV = """\ufeff
SetupTitle, CV
ApplicationTest, Cgg-Vg, Public
TestParameter, Name, Frequency, OscLevel
TestParameter, Value, 100000, 0.03
Dimension1, 3, 3, 3
Dimension2, 1, 1, 1
DataName, Vsweep, Cdata, Dispersion
DataValue, -1, 1E-12, 0.01
DataValue, 0, 2E-12, 0.01
DataValue, 1, 9E-12, 0.02"""

EASYEXPERT_FLAT = """\
Setup title,IdVg
Classic test name,"I/V Sweep"
Test date,2020/01/31
Test time,10:11:12
Device ID,D7
Count,1
Flags,
Remarks,
Channel.VName,Vs,Vd,Vg
Channel.IName,Is,Id,Ig
Channel.Mode,COMMON,V,V
Channel.Func,CONST,VAR2,VAR1
Measurement.Secondary.Start,0
Measurement.Secondary.Step,0.1
Measurement.Secondary.Count,2
Measurement.Bias.Source,0,5,5
AutoAnalysis.Marker.Data.StartCondition,
Id,Vg,Is,Ig
A,V,A,A
1E-12,0,0,0
2E-12,0.5,0,0
3E-12,1,0,0
1E-9,0,0,0
2E-6,0.5,0,0
3E-5,1,0,0
"""

EASYEXPERT_SHORT = """\ufeffI/V Sweep,IdVd
RecordTime,01/31/2020 10:11:12
Device ID,
Count,3
Flag,
Remarks,
vg,vd,id,ig,is
1,0,0,0,0
1,0.5,1E-6,0,-1E-6
1,1,2E-6,0,-2E-6
2,0,0,0,0
2,0.5,3E-6,0,-3E-6
2,1,5E-6,0,-5E-6
"""

HP4155 = """\
"wafer 3, die 12"
"VG=",0,"to",1,"in",0.5,"step"
"VD=",0.05,"to",0.55,"in",0.5,"step"
"NO.","VG","ID"
"","V","A"
1,0,-9.265E-10
2,0.5,1.2E-6
3,1,2.2E-5
4,0,9.265E-10
5,0.5,3.2E-6
6,1,5.2E-5
"""

STATUS_LETTERS = """\
Index\tVg\tId\tTime\tVd
1\t 0 V\t -1.50000 nA\t 66.90 ms\t 100.0 mV
2\t 30.0 mV\tX -900.000 nA\t 130.0 ms\t 100.0 mV
3\t 60.0 mV\tT 2.50000 uA\t 1.200 s\t 100.0 mV
4\t 0 V\t 3.00000 pA\t 1.300 s\t 1.0000 V
5\t 30.0 mV\t 4.00000 nA\t 1.400 s\t 1.0000 V
6\t 60.0 mV\t 5.00000 uA\t 1.500 s\t 1.0000 V
""".replace("\n", "\r\n")


def hp4294a(parameter, sweep, axis, first, second, setting=""):
    text = f'4294A REV1.11\n"DATE: Jan 25 2018"\n\n"MEASURE PARAMETER: {parameter}"\n'
    text += f'"SWEEP TYPE: {sweep}"\n"NUMBER of POINTS: 3"\n"OSC LEVEL:  500 mVolt"\n{setting}\n'
    for trace, values in (("A", first), ("B", second)):
        text += f'\n\n"TRACE: {trace}"\n"FORMAT: LOG"\n\n'
        text += f'"{axis[0]}"\t"Data Trace Real"\t"Data Trace Imag"\n'
        text += "".join(f"{x:e}\t{y:e}\t0.0e+00\n" for x, y in zip(axis[1:], values, strict=True))
    return text


HP4294A = hp4294a(
    "IMPEDANCE MAG PHASE (DEG)", "LOG FREQ", ["Frequency", 1e3, 1e4, 1e5], [1, 2, 3], [70, 80, 85]
)


def workbook(sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True, "strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return data.getvalue()


def clarius_settings(title, vd, points=3):
    return [
        ["=" * 34],
        [title],
        ["=" * 34],
        ["Test Name", "vgs-id#1@1"],
        ["Clarius+ Version", "V1.6"],
        [],
        ["Device Terminal", "Source", "Drain", "Gate", "Bulk"],
        ["Name", "N/A", "DrainV", "GateV", "BulkV"],
        ["Operation Mode", "Common", "Voltage Bias", "Voltage Linear Sweep", "Voltage Step"],
        ["Start/Bias", "N/A", str(vd), "0", "0"],
        ["Stop", "N/A", "N/A", "1", "-2"],
        ["Step", "N/A", "N/A", "0.5", "-1"],
        ["Number of Points", "N/A", "401", str(points), "3"],
        ["Compliance", "N/A", "0.01", "5e-005", "0.1"],
        [],
        ["Formulas"],
        ["ID = ABS(DRAINI)*1E6"],
    ]


CLARIUS = workbook(
    {
        "W=1um L=2um": [
            ["DrainI", "GateV", "GateI", "GM", "ID"],
            [1e-9, 0, 0, "#REF", 1e-3],
            [1e-6, 0.5, 0, 2e-6, 1],
            [1e-5, 1, 4.999e-5, 2e-5, 10],
        ],
        "Calc": [],
        "Settings": clarius_settings("Run70", 1.5) + clarius_settings("W=1um L=2um", 0.1),
        "Run70": [
            [f"{name}({group})" for group in (1, 2, 3) for name in ("DrainI", "GateV")],
            [1e-9, 0, 2e-9, 0],
            [1e-6, 0.5, 2e-6, 0.5],
            [7e22, 1],
        ],
    }
)
