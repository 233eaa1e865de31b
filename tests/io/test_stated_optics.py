"""The mode, the pinhole and the schema that a file states, also through clearhub's own OME-TIFF."""

from typing import get_args
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

import clearhub
from clearhub.operators.diffraction import Optics
from support import stated_optics as files
from support.stated_optics import CONFOCAL, and_its_copy, optics_of

pytestmark = pytest.mark.filterwarnings("ignore::clearhub.ClearhubWarning")

GREEN = {"EmissionWavelength": 520}
SCANNED = GREEN | {"AcquisitionMode": CONFOCAL}


def assert_refused(path, mode):
    for image in and_its_copy(path):
        with pytest.raises(clearhub.InputError, match=rf"channel \d.* is .*{mode},.*measured one"):
            optics_of(image)
        assert optics_of(image, microscope="confocal", wavelength=0.5)[0].microscope == "confocal"


def assert_kinds(path, *kinds):
    for image in and_its_copy(path):
        assert [optics and optics.microscope for optics in optics_of(image)] == list(kinds)


@pytest.mark.parametrize(
    ("stated", "mode"),
    [
        ({"AcquisitionMode": "LatticeLightsheet"}, "LatticeLightsheet"),
        ({"AcquisitionMode": "NextYearsConfocal"}, "NextYearsConfocal"),
        ({"AcquisitionMode": "SweptFieldConfocal"}, "SweptFieldConfocal"),
        ({"ChannelType": "AiryScanSr2D"}, "AiryScanSr2D"),
        ({"AiryscanSettings": "<Mode>SuperResolution</Mode>"}, "AiryScan"),
        ({"AcquisitionMode": "WideField", "ChannelType": "SimHR"}, "SimHR"),
        ({"ContrastMethod": "MultiPhotonFluorescence"}, "MultiPhotonMicroscopy"),
        ({"ExcitationWavelength": 920}, "MultiPhotonMicroscopy"),
    ],
)
def test_a_czi_of_another_mode_is_refused(tmp_path, stated, mode):
    assert_refused(files.czi(tmp_path / "a.czi", [SCANNED, SCANNED | stated]), mode)


@pytest.mark.parametrize(
    ("stated", "kind"),
    [
        ({}, "widefield"),
        ({"PinholeSizeAiry": 1}, "confocal"),
        ({"AcquisitionMode": "WideField", "ContrastMethod": "Fluorescence"}, "widefield"),
        (SCANNED | {"ChannelType": "Unspecified"}, "confocal"),
        (SCANNED | {"AiryscanSettings": "<Mode>Off</Mode>"}, "confocal"),
        (SCANNED | {"ContrastMethod": "Other", "PinholeSizeAiry": 1}, "confocal"),
        (SCANNED | {"ContrastMethod": "Other", "IlluminationType": "Epifluorescence"}, None),
        (SCANNED | {"Name": "ESID-T2"}, None),
        ({"AcquisitionMode": "WideField", "ContrastMethod": "DIC"}, None),
        ({"AcquisitionMode": "WideField", "IlluminationType": "Transmitted"}, None),
    ],
)
def test_a_czi_channels_kind(tmp_path, stated, kind):
    assert_kinds(files.czi(tmp_path / "a.czi", [GREEN | stated, SCANNED]), kind, "confocal")


def test_a_czis_pinhole_is_kept_but_not_as_a_length(tmp_path):
    channels = [SCANNED | {"PinholeSizeAiry": size} for size in (2.8, 0.6)]
    for image in and_its_copy(files.czi(tmp_path / "a.czi", channels)):
        assert [optics.pinhole for optics in optics_of(image)] == [2.8, 0.6]
        assert optics_of(clearhub.io.one_channel(image, 1))[0].pinhole == 0.6
    assert "PinholeSize" not in tifffile.tiffcomment(tmp_path / "copy.ome.tif")


def test_a_corrected_mode_wins_over_its_annotation(tmp_path):
    and_its_copy(files.czi(tmp_path / "a.czi", [GREEN | {"AcquisitionMode": "Novel"}]))
    copy = tmp_path / "copy.ome.tif"
    tifffile.tiffcomment(copy, tifffile.tiffcomment(copy).replace("Other", "WideField").encode())
    assert optics_of(clearhub.read(copy))[0].microscope == "widefield"


def scan(detectors='<Detector Channel="1" IsActive="1"/>', **settings):
    return f"""<ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518"
    {files.attributes(settings)}><Spectro><MultiBand Channel="1" LeftWorld="440" RightWorld="460"/>
    </Spectro><DetectorList>{detectors}</DetectorList></ATLConfocalSettingDefinition>"""


def sequence(*scans):
    listed = f"<LDM_Block_Sequential_List>{''.join(scans)}</LDM_Block_Sequential_List>"
    return f"{scan(PinholeAiry=1)}<LDM_Block_Sequential>{listed}</LDM_Block_Sequential>"


def camera(*methods):
    channels = "".join(
        f'<WideFieldChannelInfo ContrastingMethodName="{method}" EmissionWavelength="520"/>'
        for method in methods
    )
    return f"""<ATLCameraSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518">
    {channels}</ATLCameraSettingDefinition>"""


@pytest.mark.parametrize(
    ("settings", "channels", "source", "mode"),
    [
        (scan(IsSTEDActive=1), 1, "Confocal", "STED"),
        (scan(IsSTEDActive=1), 2, "Confocal", "STED"),
        (sequence(scan(IsSTEDActive=1), scan(IsSTEDActive=0)), 2, "Confocal", "STED"),
        (scan('<Detector Channel="9" IsActive="1" ScanType="RLD"/>'), 1, "Confocal", "Microscopy"),
        (camera("TIRF"), 1, "Camera", "TIRF"),
        (camera("FLUO"), 1, "SPIM", "SPIM"),
    ],
    ids=["STED", "unpaired", "sequence", "non-descanned", "TIRF", "source"],
)
def test_a_lif_of_another_mode_is_refused(tmp_path, settings, channels, source, mode):
    assert_refused(files.lif(tmp_path / "a.lif", settings, channels, source), mode)


def test_a_lif_scanners_transmitted_light(tmp_path):
    detectors = """<Detector Channel="1" IsActive="1" ScanType="Internal" IsSTEDDetector="1"/>
    <Detector Channel="100" IsActive="1" ScanType="TLD"/>"""
    assert_kinds(
        files.lif(tmp_path / "a.lif", scan(detectors, IsSTEDActive=0), 2), "confocal", None
    )


def test_a_lif_cameras_transmitted_light(tmp_path):
    path = files.lif(tmp_path / "a.lif", camera("TL-BF", "FLUO", "TL-DIC"), 3, "Camera")
    assert_kinds(path, None, "widefield", None)


def test_leicas_pinhole_keeps_its_diameter_at_any_wavelength(tmp_path):
    other_reference = scan(PinholeAiry=2, EmissionWavelengthForPinholeAiryCalculation=500)
    path = files.lif(tmp_path / "a.lif", sequence(scan(), other_reference), 2)
    radii = [1 * 0.61 * 0.58 / 1.4, 2 * 0.61 * 0.5 / 1.4]
    for image in and_its_copy(path):
        for keys in ({}, {"wavelength": 0.67}):
            found = [optics.pinhole * optics.airy_radius for optics in optics_of(image, **keys)]
            assert found == pytest.approx(radii)
        assert optics_of(image, pinhole=3)[0].pinhole == 3


ND2_MODES = {
    "multiphoton": "MultiPhotonMicroscopy",
    "nonDescannedDetector": "MultiPhotonMicroscopy",
    "sweptFieldConfocalPinhole": "SweptFieldConfocal",
    "sweptFieldConfocalSlit": "SweptFieldConfocal",
    "SIM": "StructuredIllumination",
    **{flag: flag for flag in ("dsdConfocal", "iSIM", "RCM", "VCS", "sora", "liveSR", "TIRF")},
}
ND2_KINDS = [
    (["fluorescence", "camera"], "widefield"),
    (["fluorescence", "laserScanConfocal", "gaasp"], "confocal"),
    (["fluorescence", "camera", "spinningDiskConfocal"], "confocal"),
    (["brightfield", "camera"], None),
    (["brightfield", "diContrast"], None),
    (["brightfield", "phaseContrast"], None),
    (["fluorescence", "laserScanConfocal", "multiphoton", "transmitDetector"], None),
]


def test_the_flags_here_are_spelled_as_the_library_spells_them():
    from nd2.structures import ModalityFlags

    used = set(ND2_MODES).union(*(flags for flags, _ in ND2_KINDS))
    assert used <= set(get_args(ModalityFlags))


@pytest.mark.parametrize("hardware", ["camera", "laserScanConfocal"])
@pytest.mark.parametrize(("flag", "mode"), [*ND2_MODES.items(), ("novel", "novel")])
def test_an_nd2_of_another_mode_is_refused(tmp_path, monkeypatch, hardware, flag, mode):
    flags = ["fluorescence", hardware, flag]
    assert_refused(files.nd2(tmp_path / "a.nd2", monkeypatch, [flags]), mode)


def test_an_nd2_channels_kind(tmp_path, monkeypatch):
    flags, kinds = zip(*ND2_KINDS, strict=True)
    assert_kinds(files.nd2(tmp_path / "a.nd2", monkeypatch, flags), *kinds)


@pytest.mark.parametrize("mode", ["SlitScanConfocal", "SweptFieldConfocal", "Other", "NotOme"])
def test_an_ome_of_another_mode_is_refused(tmp_path, mode):
    channel = GREEN | {"AcquisitionMode": mode, "PinholeSize": 50}
    assert_refused(files.ome(tmp_path / "a.ome.tif", [channel]), mode)


@pytest.mark.parametrize(
    ("stated", "kind"),
    [
        (GREEN, "widefield"),
        (GREEN | {"PinholeSize": 95.5}, "confocal"),
        (GREEN | {"PinholeSize": 0}, "widefield"),
        (GREEN | {"PinholeSize": 95.5, "AcquisitionMode": "WideField"}, "widefield"),
        (GREEN | {"Name": "DIC"}, "widefield"),
        ({"Name": "DIC"}, None),
        ({"Name": "T PMT-T3", "AcquisitionMode": CONFOCAL}, None),
        ({"AcquisitionMode": "BrightField"}, None),
        ({"ContrastMethod": "Phase", "PinholeSize": 95.5}, None),
    ],
)
def test_an_ome_channels_kind(tmp_path, stated, kind):
    assert_kinds(files.ome(tmp_path / "a.ome.tif", [stated, SCANNED]), kind, "confocal")


@pytest.fixture
def three_channels(tmp_path):
    channels = [{"Name": "DAPI"}, {"Name": "T PMT"}, GREEN | {"Name": "GFP"}]
    return clearhub.read(files.ome(tmp_path / "a.ome.tif", channels))


@pytest.mark.parametrize("given", [[0.45, 0.52], [0.45, 0.6, 0.52], [0.45, None, None]])
def test_a_list_of_wavelengths_may_leave_transmitted_light_out(three_channels, given):
    found = optics_of(three_channels, wavelength=given, microscope="confocal")
    assert [optics and optics.wavelength for optics in found] == [0.45, None, 0.52]


def test_errors_name_the_channel(three_channels):
    with pytest.raises(clearhub.InputError, match=r"Channel 0 \(DAPI\): .* its wavelength"):
        optics_of(three_channels)
    with pytest.raises(clearhub.InputError, match=r"1 values.*3 channel.*2 without its transm"):
        optics_of(three_channels, wavelength=[0.5])


def test_a_channels_own_blur_corrects_the_file(three_channels):
    blurs = [{"blur": {"wavelength": 0.45}}] * 3
    assert optics_of(three_channels, blurs)[1] is None
    blurs[1] = {"blur": {"wavelength": 0.6, "microscope": "confocal"}}
    assert optics_of(three_channels, blurs)[1] == Optics(1.4, 0.6, 1.518, "confocal")


def test_transmitted_light_alone_is_refused(tmp_path):
    channel = GREEN | {"Name": "cells", "ContrastMethod": "DIC"}
    image = clearhub.read(files.ome(tmp_path / "a.ome.tif", [channel]))
    with pytest.raises(clearhub.InputError, match=r"only transmitted light, in channel 0 \(cells"):
        optics_of(image)
    assert optics_of(image, microscope="widefield") == [Optics(1.4, 0.52, 1.518)]


@pytest.mark.parametrize("schema", ["2015-01", "2013-06", "2012-06", "2011-06", "2010-06"])
def test_older_schemas(tmp_path, schema):
    instrument = f"""<LightSource ID="LightSource:0" Model="pumped"><Laser Wavelength="488">
    <Pump ID="LightSource:1"/></Laser></LightSource><LightSource ID="LightSource:1"><Arc Type="Hg"/>
    </LightSource><Detector ID="Detector:0"/>{files.OBJECTIVE}"""
    date = "AcquisitionDate"
    if schema < "2012":
        date = "AcquiredDate"
        instrument += '<OTF ID="OTF:0"/>'
    parts = f"<{date}>2010-01-02T03:04:05</{date}>"
    path = files.ome(tmp_path / "a.ome.tif", [SCANNED], None, schema, instrument, parts)
    for image in and_its_copy(path):
        assert optics_of(image) == [Optics(1.4, 0.52, 1.518, "confocal")]
    root = ElementTree.fromstring(tifffile.tiffcomment(tmp_path / "copy.ome.tif"))
    laser = root.find("{*}Instrument/{*}Laser")
    assert laser.attrib == {"ID": "LightSource:0", "Model": "pumped", "Wavelength": "488"}
    assert root.findtext("{*}Image/{*}AcquisitionDate") == "2010-01-02T03:04:05"


@pytest.mark.parametrize(
    ("namespace", "tag"),
    [("Schemas/OME/2008-09", "LogicalChannel"), ("XMLschemas/OME/FC/ome.xsd", "ChannelInfo")],
)
def test_the_earliest_schemas(tmp_path, namespace, tag):
    data = np.ones((2, 1, 4, 6), "f4")
    lenses = "".join(
        f'<Objective ID="Objective:{name}"><Immersion>Oil</Immersion><LensNA>{na}</LensNA>'
        "</Objective>"
        for name, na in (("low", 0.5), ("high", 1.4))
    )
    body = f"""<Instrument ID="Instrument:a">{lenses}</Instrument><Image ID="Image:0">
    <ObjectiveRef ID="Objective:high"/><ImagingEnvironment CO2Percent="5"/>
    <{tag} Name="red" EmWave="600" Mode="LaserScanningConfocal">
    <ChannelComponent Index="1"/></{tag}>
    <{tag} Name="blue" EmWave="450" Mode="Wide-field"><ChannelComponent Index="0"/></{tag}>
    {files.pixels(data)}</Image>"""
    for image in and_its_copy(files.ome_document(tmp_path / "a.ome.tif", data, namespace, body)):
        assert image.channel_names == ("blue", "red")
        found = [(each.na, round(each.wavelength, 6), each.microscope) for each in optics_of(image)]
        assert found == [(1.4, 0.45, "widefield"), (1.4, 0.6, "confocal")]
