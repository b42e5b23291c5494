//! The command on HDF5 and CXI files.

use crate::desk::Desk;
use crate::recorded::Hologram;
use crate::scans::{Beam, Field, Simulation, Specimen};
use rust_hdf5::{H5File, H5Type, Selection};
use sharpopt::ndarray::{Array, Array2, Array3, Dimension, array, s};

fn put<T: H5Type + Clone, D: Dimension>(file: &H5File, name: &str, array: &Array<T, D>) {
    let shape = Vec::from_iter(array.shape().iter().map(|&len| len as u64));
    let mut dataset = file.new_dataset::<T>().shape(&shape);
    if shape.len() > 2 {
        dataset = dataset.chunk(&shape).shuffle_deflate(1);
    }
    dataset.create(name).unwrap().write_raw(&Vec::from_iter(array.iter().cloned())).unwrap();
}

#[test]
fn a_cxi_file_and_a_focus_distance_give_a_picture_with_a_scale_bar() {
    let desk = Desk::new("cxi");
    let scan = Hologram::new();
    let mut images = scan.images.mapv(|value| (1e5 * value) as u32);
    images.outer_iter_mut().for_each(|mut image| image[[16, 16]] = 7);
    let frames = H5File::create(desk.0.join("frames.h5")).unwrap();
    put(&frames, "data", &images);
    frames.close().unwrap();
    let file = H5File::create(desk.0.join("scan.cxi")).unwrap();
    for group in
        ["", "/data_1", "/instrument_1", "/instrument_1/detector_1", "/instrument_1/source_1"]
    {
        file.create_group(&format!("entry_1{group}")).unwrap();
    }
    file.create_external_link("entry_1/data_1/data", "frames.h5", "/data").unwrap();
    // By default the rows run along −y and the columns along −x, and it is the specimen that moves.
    put(
        &file,
        "entry_1/data_1/translation",
        &(scan.positions.dot(&array![[0.0, 1.0, 0.0], [1.0, 0.0, 0.0]]) * 0.2e-6),
    );
    put(
        &file,
        "entry_1/instrument_1/source_1/energy",
        &array![1.986_445_86e-25 / (1e-6 * Hologram::WAVELENGTH)],
    );
    put(
        &file,
        "entry_1/instrument_1/detector_1/mask",
        &Array2::from_shape_fn((32, 32), |at| if at == (16, 16) { 8u32 } else { 0x1000 }),
    );
    for (name, value) in [
        ("distance", Hologram::DISTANCE),
        ("x_pixel_size", Hologram::PIXEL),
        ("y_pixel_size", Hologram::PIXEL),
    ] {
        put(&file, &format!("entry_1/instrument_1/detector_1/{name}"), &array![1e-6 * value]);
    }
    file.close().unwrap();

    let line = "solve ptychography --cxi scan.cxi --focus-distance 2.4e-3 --out o.npy --out-positions at.npy --picture o.png --report r.json --resolution";
    desk.run(line, 0, "status passes seconds near_field");
    let report: serde_json::Value =
        serde_json::from_slice(&std::fs::read(desk.0.join("r.json")).unwrap()).unwrap();
    assert!(
        (report["pixel_size"][0].as_f64().unwrap() - 0.2e-6).abs() < 1e-12
            && report["resolution"]["metres"].as_f64().unwrap() < 0.5e-6
    );
    assert!(
        report["residuals"]
            .as_array()
            .unwrap()
            .iter()
            .all(|residual| residual.as_f64().unwrap() < 0.01)
    );
    assert!((desk.load::<Array2<f64>>("at.npy") - &scan.positions).abs().sum() < 1e-6);
    let object: Field = desk.load("o.npy");
    let picture = image::open(desk.0.join("o.png")).unwrap();
    assert!(
        2 * picture.height() as usize * object.ncols() > picture.width() as usize * object.nrows()
    );

    std::fs::remove_file(desk.0.join("frames.h5")).unwrap();
    desk.refuses(line, "frames.h5");
}

#[test]
fn arrays_come_from_datasets_and_a_missing_source_is_an_error() {
    let desk = Desk::new("hdf5");
    let scan = Simulation::new((Beam::Speckle, Specimen::Smooth), (24, 8), 1).counted(100.0, 1);
    let counts: Array3<u16> = scan.patterns.mapv(|count| count as u16);
    let source = H5File::create(desk.0.join("source.h5")).unwrap();
    put(&source, "first", &counts.slice(s![..50, .., ..]).to_owned());
    put(&source, "second", &counts.slice(s![50.., .., ..]).to_owned());
    put(&source, "raster", &counts.into_shape_with_order((8, 8, 24, 24)).unwrap());
    source.close().unwrap();
    let file = H5File::create(desk.0.join("master.h5")).unwrap();
    let dataset = file.new_dataset::<u16>().shape([8, 8, 24, 24]);
    dataset
        .virtual_mapping(Selection::All, "source.h5", "raster", [8, 8, 24, 24], Selection::All)
        .create("virtual")
        .unwrap();
    put(&file, "positions", &scan.positions);
    file.create_group("series").unwrap();
    file.create_external_link("series/data_000001", "source.h5", "/first").unwrap();
    file.create_external_link("series/data_000002", "source.h5", "/second").unwrap();
    put(&file, "bad", &Array2::from_shape_fn((24, 24), |at| u32::from(at == (3, 3))));
    put(&file, "short", &Array2::<f32>::zeros((65, 2)));
    file.close().unwrap();
    desk.save("guess.npy", &scan.guess);

    let line = "solve ptychography --patterns master.h5:/virtual --probe guess.npy --out o.npy --positions master.h5";
    assert_eq!(desk.run(line, 0, "status passes seconds")["status"], "noise_floor");
    let series = format!("{} --bad-pixels master.h5:/bad", line.replace("virtual", "series"));
    assert_eq!(desk.run(&series, 0, "status passes seconds")["status"], "noise_floor");
    desk.refuses(&format!("{line}:/short"), "one frame too few");
    desk.refuses(&format!("{line}:/other"), "/positions");
    desk.refuses(&format!("{line} --energy 8000"), "--distance");
    let bytes = std::fs::read(desk.0.join("source.h5")).unwrap();
    desk.write("source.h5", &bytes[..bytes.len() / 2]);
    desk.refuses(line, "master.h5");
    std::fs::remove_file(desk.0.join("source.h5")).unwrap();
    desk.refuses(line, "would pass for zeros");
}

#[test]
fn frames_are_read_in_pieces_and_a_solve_goes_on_from_its_snapshot() {
    let desk = Desk::new("pieces");
    let scan = Simulation::new((Beam::Disc, Specimen::Smooth), (24, 9), 2).counted(100.0, 2);
    let counts: Array3<i32> = scan.patterns.mapv(|count| count as i32);
    let file = H5File::create(desk.0.join("scan.h5")).unwrap();
    for (name, chunk) in [("rows", [2, 4, 24, 8]), ("parts", [1, 4, 24, 24])] {
        let raster =
            file.new_dataset::<i32>().shape([9, 9, 24, 24]).chunk(&chunk).shuffle_deflate(1);
        raster.create(name).unwrap().write_raw(counts.as_slice().unwrap()).unwrap();
    }
    file.close().unwrap();
    desk.save("stack.npy", &counts);
    desk.save("at.npy", &scan.positions);
    let solve = |flags: &str, exit| {
        let line = format!(
            "solve ptychography --positions at.npy --out o.npy --memory 0K --patterns {flags}"
        );
        let passes: f64 = desk.run(&line, exit, "status passes seconds")["passes"].parse().unwrap();
        (passes, desk.load::<Field>("o.npy"))
    };
    let whole = solve("stack.npy", 0);
    assert_eq!(
        [solve("scan.h5:/rows", 0), solve("scan.h5:/parts", 0)],
        [whole.clone(), whole.clone()]
    );

    let saving = "stack.npy --snapshot s.npz --snapshot-every 0 --resume";
    solve(&format!("{saving} --max-passes 40"), 1);
    assert!(solve(saving, 0).0 < whole.0);
    desk.refuses(
        &format!("solve ptychography --positions at.npy --out o.npy --modes 2 --patterns {saving}"),
        "other settings",
    );
    desk.refuses(
        "solve ptychography --positions at.npy --out o.npy --patterns stack.npy --memory 16",
        "800M",
    );
}
