//! What the solvers allocate. This is its own binary because it replaces the allocator.

#[path = "suite/counting.rs"]
mod counting;

use sharpopt::models::{Clipped, Model, ProxLinear, Proximal, Subgradient};
use sharpopt::operators::Hadamard;
use sharpopt::problems::{PhaseRetrieval, RobustPca};
use sharpopt::{
    MbaOptions, Order, Output, Problem, Regularizer, Result, mba, ndarray::Array1, synthetic,
};

type Variant = fn(MbaOptions<f64>) -> MbaOptions<f64>;

/// A hundred times the steps must take no more allocations.
fn check(problem: &impl Problem<Scalar = f64>, x0: &Array1<f64>, variants: &[Variant]) {
    for (number, variant) in variants.iter().enumerate() {
        for model in [&Subgradient as &dyn Model, &Clipped::default(), &ProxLinear, &Proximal] {
            let [few, many] = [50, 5000].map(|steps| {
                let (options, before) = (
                    variant(MbaOptions::new(1e-3, steps).output(Output::Last)),
                    counting::allocations(),
                );
                let _ = mba(problem, model, x0.view(), &options);
                counting::allocations() - before
            });
            assert!(few > 0 && many <= few, "variant {number}: {few} then {many}");
        }
    }
}

/// One test, so that nothing else allocates while the peak is measured.
#[test]
fn the_inner_loop_allocates_nothing_and_solve_needs_little() -> Result<()> {
    let data = synthetic::phase_retrieval::<f64>(16, 128, 0.1, 1)?;
    let x0 = synthetic::point_near(data.signal.view(), 0.2, 1)?;
    let variants: &[Variant] = &[
        |options| options,
        |options| options.order(Order::Reshuffled).output(Output::Average),
        |options| options.regularizer(Regularizer::l1(0.01)),
        |options| options.batch(4),
    ];
    check(&PhaseRetrieval::new(data.a.view(), data.b.view())?, &x0, variants);
    check(
        &PhaseRetrieval::stream(16, synthetic::phase_retrieval_source(data.signal.view(), 0.1)?)?,
        &x0,
        variants,
    );
    check(&RobustPca::new(data.a.view(), 2)?, &synthetic::unit_vector(288, 1)?, variants);
    check(
        &PhaseRetrieval::from_operator(&Hadamard::random(16, 8, 1)?, data.b.view())?,
        &x0,
        &[|options| options.blocks()],
    );

    let data = synthetic::phase_retrieval::<f64>(600, 4800, 0.2, 2)?;
    let (solution, before, peak) =
        counting::with_peak(|| PhaseRetrieval::new(data.a.view(), data.b.view())?.solve());
    assert!(
        solution?.status.is_success() && peak - before < 8 * 16 * (4800 + 600),
        "{} bytes",
        peak - before
    );
    Ok(())
}
