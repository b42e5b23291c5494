//! Scans from a source, and scans that several processes share. Threads stand in for the processes.

use crate::scans::{Beam, Simulation, Specimen};
use sharpopt::ndarray::{Array1, Array3, Axis, s};
use sharpopt::problems::{FrameSource, Patterns, Processes, Ptychography, Reading};
use sharpopt::{Complex, Error, Progress, Result, Solution, SolveOptions, Status};
use std::ops::ControlFlow;
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

type Failure = Box<dyn std::error::Error + Send + Sync>;
type Answer = Result<Solution<Complex<f64>>>;

/// It notes each frame that is read, and fails once it has given `lifetime` frames.
#[derive(Clone)]
struct Logged {
    frames: Arc<Array3<f64>>,
    block_len: usize,
    lifetime: usize,
    log: Arc<Mutex<Vec<usize>>>,
}

impl Logged {
    fn of(scan: &Simulation) -> Self {
        Logged {
            frames: Arc::new(scan.patterns.clone()),
            block_len: 1,
            lifetime: usize::MAX,
            log: Arc::default(),
        }
    }

    fn read_so_far(&self) -> Vec<usize> {
        self.log.lock().unwrap().clone()
    }
}

impl FrameSource for Logged {
    type Value = f64;

    fn shape(&self) -> [usize; 3] {
        self.frames.dim().into()
    }

    fn block_len(&self) -> usize {
        self.block_len
    }

    fn read(&self, first: usize, out: &mut [f64]) -> std::result::Result<(), Failure> {
        let len = self.frames.len() / self.shape()[0];
        let mut log = self.log.lock().unwrap();
        log.extend(first..first + out.len() / len);
        if log.len() > self.lifetime {
            return Err("the disk is gone".into());
        }
        out.copy_from_slice(&self.frames.as_slice().unwrap()[first * len..][..out.len()]);
        Ok(())
    }
}

struct Table {
    barrier: Barrier,
    terms: Mutex<Vec<Vec<f64>>>,
}

struct Seat(usize, Arc<Table>);

impl Processes for Seat {
    fn count(&self) -> usize {
        self.1.terms.lock().unwrap().len()
    }

    fn rank(&self) -> usize {
        self.0
    }

    fn sum(&self, values: &mut [f64]) -> std::result::Result<(), Failure> {
        let Seat(rank, table) = self;
        table.terms.lock().unwrap()[*rank] = values.to_vec();
        table.barrier.wait();
        let terms = table.terms.lock().unwrap().clone();
        table.barrier.wait();
        assert!(
            terms.iter().all(|term| term.len() == values.len()),
            "the processes are out of step"
        );
        (0..values.len()).for_each(|at| values[at] = terms.iter().map(|term| term[at]).sum());
        Ok(())
    }
}

fn on_each<R: Send>(count: usize, work: impl Fn(Seat) -> R + Sync) -> Vec<R> {
    let table = Arc::new(Table {
        barrier: Barrier::new(count),
        terms: Mutex::new(vec![Vec::new(); count]),
    });
    std::thread::scope(|scope| {
        let seats = (0..count).map(|rank| Seat(rank, table.clone()));
        let running = Vec::from_iter(seats.map(|seat| scope.spawn(|| work(seat))));
        running.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn scan() -> Simulation {
    Simulation::new((Beam::Disc, Specimen::Shapes), (32, 12), 3).counted(100.0, 3)
}

fn problem(
    scan: &Simulation,
    source: Logged,
    reading: Reading<'_>,
) -> Result<Ptychography<'static, f64>> {
    Ptychography::new(
        Patterns::read_from(source, reading)?,
        scan.positions.view(),
        scan.guess.view(),
    )
}

fn shared(scan: &Simulation, source: Logged, seat: Seat) -> Result<Ptychography<'static, f64>> {
    problem(scan, source, Reading::new().memory(0).among(seat, scan.positions.view()))
}

/// The processes must not wait for each other on the threads of one pool.
fn alone() -> SolveOptions<'static, Complex<f64>> {
    SolveOptions::new().threads(1)
}

fn error(scan: &Simulation, point: &Array1<Complex<f64>>) -> f64 {
    scan.problem().unwrap().distance(point.view(), scan.truth().unwrap().view()).unwrap()
}

#[test]
fn a_source_gives_the_bits_of_memory_and_is_read_again_only_if_it_does_not_fit() {
    let scan = scan();
    let expected = scan.problem().unwrap().solve().unwrap();
    for (memory, block_len) in [(1 << 30, 1), (1 << 30, 7), (0, 1)] {
        let source = Logged { block_len, ..Logged::of(&scan) };
        let solution =
            problem(&scan, source.clone(), Reading::new().memory(memory)).unwrap().solve().unwrap();
        assert_eq!(solution.point, expected.point);
        let passes = source.read_so_far().len() / 144;
        assert!(if memory > 0 { passes == 1 } else { passes > 10 }, "{passes}");
    }
}

#[test]
fn blocks_that_do_not_fit_are_read_once_a_pass() {
    let scan = Simulation::new((Beam::Disc, Specimen::Shapes), (64, 27), 4).counted(30.0, 4);
    let source = Logged { block_len: 27, ..Logged::of(&scan) };
    let solution =
        problem(&scan, source.clone(), Reading::new().memory(0)).unwrap().solve().unwrap();
    let expected = scan.problem().unwrap().solve().unwrap();
    assert_eq!(solution.status, expected.status);
    assert!(error(&scan, &solution.point) < 1.2 * error(&scan, &expected.point));
    assert!((source.read_so_far().len() as f64) < 1.3 * 729.0 * solution.passes);
}

#[test]
fn more_threads_than_lanes_give_the_same_bits() {
    let scan = Simulation::new((Beam::Disc, Specimen::Smooth), (64, 14), 5).counted(30.0, 5);
    let solve = |threads| {
        scan.problem().unwrap().solve_with(&SolveOptions::new().max_passes(40).threads(threads))
    };
    assert_eq!(solve(1).unwrap().point, solve(7).unwrap().point);
}

#[test]
fn a_read_that_fails_at_any_time_comes_back_as_its_own_error() {
    let scan = scan();
    for lifetime in [0, 150, 260, 700, 3000] {
        let source = Logged { lifetime, ..Logged::of(&scan) };
        let outcome =
            problem(&scan, source, Reading::new().memory(0)).and_then(|problem| problem.solve());
        assert!(
            matches!(outcome, Err(Error::Callback { cause, .. }) if cause.to_string() == "the disk is gone")
        );
    }
}

#[test]
fn processes_read_their_own_regions_and_agree_on_a_picture_as_good_as_one_finds() {
    let mut scan = scan();
    scan.patterns.index_axis_mut(Axis(0), 100).fill(0.0);
    scan.patterns[[20, 9, 9]] = 1e6;
    let single = scan.problem().unwrap().solve().unwrap();
    for count in [2, 3] {
        let results = on_each(count, |seat| {
            let source = Logged::of(&scan);
            (
                shared(&scan, source.clone(), seat).unwrap().solve_with(&alone()).unwrap(),
                source.read_so_far(),
            )
        });
        let first = &results[0].0;
        assert_eq!(
            (first.status, &first.scan.as_ref().unwrap().left_out),
            (single.status, &vec![100])
        );
        assert!(first.outliers.contains(&(20 * 1024 + 9 * 32 + 9)));
        assert!(error(&scan, &first.point) < 1.2 * error(&scan, &single.point));
        let mut readers = vec![0; 144];
        for (solution, read) in &results {
            assert_eq!((&solution.point, &solution.reason), (&first.point, &first.reason));
            let own = Vec::from_iter((0..144).filter(|k| read.contains(k)));
            assert_eq!(own.len(), 144 / count);
            own.into_iter().for_each(|k| readers[k] += 1);
        }
        assert_eq!(readers, [1; 144]);
    }
}

fn assert_same_error(answers: &[Answer], words: &str) {
    let errors = Vec::from_iter(answers.iter().map(|answer| answer.as_ref().unwrap_err()));
    assert!(
        errors.iter().all(|error| *error == errors[0] && error.to_string().contains(words)),
        "{errors:?}"
    );
}

#[test]
fn what_goes_wrong_on_one_process_ends_all_alike() {
    let scan = scan();
    for lifetime in [0, 55, 90, 300, 1000] {
        let answers = on_each(3, |seat| {
            let lifetime = if seat.0 == 1 { lifetime } else { usize::MAX };
            shared(&scan, Logged { lifetime, ..Logged::of(&scan) }, seat)?.solve_with(&alone())
        });
        assert_same_error(&answers, "process 1 failed: your function failed: the disk is gone");
    }
    let with_options =
        |change: fn(SolveOptions<'static, Complex<f64>>) -> SolveOptions<'static, Complex<f64>>| {
            on_each(2, |seat| {
                let options = if seat.0 == 1 { change(alone()) } else { alone() };
                shared(&scan, Logged::of(&scan), seat)?.solve_with(&options)
            })
        };
    assert_same_error(&with_options(|options| options.tolerance(-1.0)), "`tolerance`");
    assert_same_error(&with_options(|options| options.seed(1)), "disagree");
    let short = on_each(2, |seat| {
        let positions = scan.positions.slice(s![seat.0.., ..]);
        problem(&scan, Logged::of(&scan), Reading::new().among(seat, positions))?.solve()
    });
    assert_same_error(&short, "`positions`");
    let left = on_each(2, |seat| {
        let modes = 1 - seat.0;
        shared(&scan, Logged::of(&scan), seat)?.modes(modes)?.solve_with(&alone())
    });
    assert_same_error(&left[..1], "has left");
}

#[test]
fn one_observer_stops_all_processes_and_they_can_solve_again() {
    let scan = scan();
    for stage in [0, 3, 25] {
        let answers = on_each(2, |seat| {
            let stops = seat.0 == 1;
            let problem = shared(&scan, Logged::of(&scan), seat).unwrap();
            let mut observer =
                |progress: &Progress<'_, Complex<f64>>| match stops && progress.stage >= stage {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                };
            let stopped = problem.solve_with(&alone().observer(&mut observer)).unwrap();
            (
                stopped.status,
                stopped.point,
                problem.solve_with(&alone().max_passes(5)).unwrap().status,
            )
        });
        assert_eq!(answers[0], answers[1]);
        assert_eq!((answers[0].0, answers[0].2), (Status::Stopped, Status::BudgetExhausted));
    }
}

#[test]
fn a_solve_from_any_snapshot_ends_as_well_as_an_unbroken_one() {
    let mut scan = scan();
    for (k, mut pattern) in scan.patterns.outer_iter_mut().enumerate() {
        pattern *= 1.0 + 0.2 * (k as f64).sin();
    }
    let problem = scan.problem().unwrap();
    let mut points = Vec::new();
    let whole = problem
        .solve_with_snapshots(&SolveOptions::new(), Duration::ZERO, &mut |point| {
            points.push(point.to_owned())
        })
        .unwrap();
    assert_eq!(whole.point, problem.solve().unwrap().point);
    for at in [0, 3, points.len() / 2, points.len() - 1] {
        let resumed =
            problem.solve_with(&SolveOptions::new().warm_start(points[at].view())).unwrap();
        assert_eq!(resumed.status, whole.status, "{at}");
        assert!(error(&scan, &resumed.point) < 1.2 * error(&scan, &whole.point), "{at}");
    }
}
