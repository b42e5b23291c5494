"""Scans from arrays and from CXI files."""

import h5py
import numpy as np
import pytest
from matplotlib import pyplot
from simulated import error

import sharpopt

PIXEL = 1.4e-10 * 2.0 / (32 * 75e-6)


def test_a_detectors_integers_give_one_picture(scan):
    _, probe, positions, counts = scan
    problem = sharpopt.Ptychography(counts.astype(np.uint16), positions, np.abs(probe))
    fit = problem.solve(resolution=True)
    assert fit.status == "noise_floor" and error(problem, fit, scan) < 0.1
    assert np.array_equal(fit.positions, positions) and fit.probe.shape == (32, 32) and fit.resolution.half_period < 2
    raster = sharpopt.Ptychography(counts.reshape(11, 11, 32, 32), positions.reshape(11, 11, 2), np.abs(probe))
    assert np.array_equal(raster.solve().object, fit.object)
    figure = fit.plot()
    assert np.array_equal(figure.axes[0].images[0].get_array(), np.abs(fit.object))
    pyplot.close(figure)


def write_cxi(path, scan):
    *_, positions, counts = scan
    frames = np.fft.fftshift(counts, axes=(1, 2)).astype(np.uint32)
    frames[:, 3, 5], frames[40] = 10**6, 0
    with h5py.File(path, "w") as file:
        entry = file.create_group("entry_1")
        detector = entry.create_group("instrument_1/detector_1")
        detector.create_dataset("data", data=frames, compression="gzip")
        detector["distance"], detector["x_pixel_size"], detector["y_pixel_size"] = 2.0, 75e-6, 75e-6
        detector["mask"] = (frames[0] == 10**6).astype(np.uint32)
        entry["instrument_1/source_1/energy"] = 1.23984198e-6 / 1.4e-10
        entry["instrument_1/source_1/energy"].attrs["units"] = "eV"
        entry["data_1/data"] = h5py.SoftLink(detector["data"].name)
        entry["data_1/translation"] = PIXEL * np.c_[positions[:, ::-1], np.zeros(121)]


def test_a_cxi_file_needs_nothing_else(scan, tmp_path):
    write_cxi(tmp_path / "scan.cxi", scan)
    fit = sharpopt.Ptychography.from_cxi(tmp_path / "scan.cxi").solve()
    assert fit.success and fit.scan.left_out.tolist() == [40] and np.allclose(fit.pixel_size, PIXEL)
    assert np.allclose(fit.positions, scan[2], atol=1e-3) and np.median(fit.scan.residuals) < 0.07


def test_a_missing_source_is_not_read_as_zeros(scan, tmp_path):
    write_cxi(tmp_path / "scan.cxi", scan)
    layout = h5py.VirtualLayout((121, 32, 32), np.uint32)
    layout[:] = h5py.VirtualSource("lost.h5", "frames", (121, 32, 32))
    with h5py.File(tmp_path / "scan.cxi", "a") as file:
        del file["entry_1/data_1/data"]
        file.create_virtual_dataset("entry_1/data_1/data", layout)
    with pytest.raises(ValueError, match=r"lost\.h5"):
        sharpopt.Ptychography.from_cxi(tmp_path / "scan.cxi")
    with h5py.File(tmp_path / "scan.cxi", "a") as file:
        virtual = file["entry_1/data_1/data"]
        file["master/data_000001"] = virtual
        for patterns, mask in ((virtual, None), (file["master"], None), (scan[3], virtual)):
            with pytest.raises(ValueError, match=r"lost\.h5"):
                sharpopt.Ptychography(patterns, scan[2], mask=mask)
        with h5py.File(tmp_path / "lost.h5", "w") as source:
            source["frames"] = scan[3].astype(np.uint32)
        assert sharpopt.Ptychography(virtual, scan[2]).solve().success
