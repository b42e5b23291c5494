//! Whichever direction one looks in, do most of the measurements that see it fit?
//!
//! No algorithm can look in every direction. The dangerous ones are seen by few inliers, and so are
//! orthogonal to all but one row of some basis of inliers: an edge of that basis. This tries the
//! edges of random bases, as information set decoding does for codewords of low weight.

use crate::linalg::random::{self, Generator};
use crate::linalg::workers::is_cancelled;
use crate::linalg::{IndependentRows, Tall, quantile};
use crate::solve::evidence::{Coverage, Part, Support};
use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate};
use rand::RngExt;
use std::collections::BTreeMap;

/// For a direction with the given votes, in a part of the problem that has `others` more
/// unknowns. One measurement can always be fitted, so `needs_check` asks for a second.
pub(super) fn support([ayes, noes]: [f64; 2], others: usize, needs_check: bool) -> Support {
    /// Votes are fractions, where copies share one.
    const SLACK: f64 = 1e-3;
    let is_checked = ayes > 1.0 + SLACK;
    let lead = ayes + others as f64 - noes;
    match () {
        () if ayes > noes + SLACK && (is_checked || !needs_check) => Support::Carried,
        () if noes == 0.0 || ayes > noes + SLACK => Support::Open,
        () if is_checked && lead > SLACK => Support::Narrow,
        () if ayes > noes - SLACK || (is_checked && lead > -SLACK) => Support::Tied,
        () => Support::Outvoted,
    }
}

/// The most measurements that a reason names.
const NAMED: usize = 8;

/// Each measurement's vote: positive for an inlier and negative for an outlier. Copies share one.
pub(super) type Votes<'a> = &'a (dyn Fn(usize) -> f32 + Sync);

/// The measurements of a problem, or of a part of one.
pub(super) struct Electorate<'a> {
    /// Their gradients, in coordinates where those are about isotropic.
    pub rows: Tall<'a>,
    pub votes: Votes<'a>,
    /// The typical length of a row, and the relative size at which a product is only rounding.
    pub typical: f64,
    pub rounding: f64,
    pub needs_check: bool,
    /// If groups of unknowns that no inlier links would each have their own sign: the axes along
    /// which the point is not zero. An unknown that is zero links nothing.
    pub signed_axes: Option<Vec<usize>>,
}

pub(super) struct Outcome {
    /// It has rivals if some rows are blind to a direction for a reason, and not because it was made so.
    pub coverage: Coverage,
    pub passes: u64,
    /// The directions along which the outliers have as many votes as the inliers, or more.
    /// Each is keyed by a fingerprint of those outliers.
    pub contested: BTreeMap<u64, Array1<f64>>,
}

/// The votes along one direction, and a fingerprint of the outliers among them.
#[derive(Clone, Default)]
struct Count {
    votes: [f64; 2],
    dissenters: u64,
    blind: usize,
    /// The first rows that see it.
    seen_by: Vec<usize>,
}

/// Some directions, each with the label of its group. Those that an inlier sees together share one.
struct Groups(Vec<(usize, usize)>);

impl Groups {
    fn of(directions: impl Iterator<Item = usize>) -> Self {
        Groups(directions.map(|direction| (direction, direction)).collect())
    }

    fn link(&mut self, is_seen: impl Fn(usize) -> bool) {
        let mut first = None;
        for k in 0..self.0.len() {
            let (direction, old) = self.0[k];
            if is_seen(direction) && *first.get_or_insert(old) != old {
                let members = self.0.iter_mut().filter(|member| member.1 == old);
                members.for_each(|member| member.1 = first.unwrap_or(old));
            }
        }
    }

    fn is_split(&self) -> bool {
        self.0.windows(2).any(|pair| pair[0].1 != pair[1].1)
    }
}

impl Electorate<'_> {
    /// Looks along the rows of `axes` and the edges of one basis. Unless the rows are in general
    /// position, it goes on to `more` bases.
    pub fn poll(&self, axes: ArrayView2<'_, f64>, more: usize, rng: &mut Generator) -> Outcome {
        let width = self.rows.width;
        let Some(edges) = self.edges(rng) else {
            let coverage =
                Coverage { has_rivals: true, ..Coverage::of(Support::Open, Part::Unnamed) };
            return Outcome { coverage, passes: 1, contested: BTreeMap::new() };
        };
        let mut groups = Vec::from_iter(self.signed_axes.iter().flat_map(|signed| {
            [Groups::of(0..width), Groups::of(signed.iter().map(|axis| width + axis))]
        }));
        let directions = concatenate![Axis(0), edges, axes];
        let counts = self.count(&directions, &mut groups);
        let mut contested = BTreeMap::new();
        // The axes come last, and so replace any edge that the same outliers see.
        contested.extend(contested_among(&directions, &counts));
        let (on_edges, on_axes) = counts.split_at(width);
        let has_rivals = on_edges.iter().any(|count| count.blind >= width)
            || on_axes.iter().any(|count| count.blind > 0);
        let mut coverage = Coverage { has_rivals, ..Coverage::default() };
        for (axis, count) in on_axes.iter().enumerate().filter(|(_, count)| count.votes != [0.0; 2])
        {
            coverage
                .lower_to(support(count.votes, 0, self.needs_check), &Part::Unknowns(vec![axis]));
        }
        self.count_basis(on_edges, &mut coverage);
        if groups.iter().any(Groups::is_split) {
            coverage.lower_to(Support::Tied, &Part::Unnamed);
        }
        if !has_rivals || more == 0 || coverage.support == Support::Outvoted {
            return Outcome { coverage, passes: 1, contested };
        }
        let bases: Vec<Array2<f64>> = (0..more).filter_map(|_| self.edges(rng)).collect();
        let stacked = Array2::from_shape_fn((bases.len() * width, width), |(k, j)| {
            bases[k / width][[k % width, j]]
        });
        let counts = self.count(&stacked, &mut []);
        counts.chunks(width).for_each(|basis| self.count_basis(basis, &mut coverage));
        for (dissenters, direction) in contested_among(&stacked, &counts) {
            contested.entry(dissenters).or_insert(direction);
        }
        Outcome { coverage, passes: 2, contested }
    }

    /// For each of the `directions`, the move along it that would fit a typical outlier that sees it. Takes each
    /// row's `residual`, in that row's own scale.
    pub fn moves_to_fit(
        &self,
        directions: Vec<Array1<f64>>,
        residual: impl Fn(usize) -> f64,
    ) -> Vec<Array1<f64>> {
        let mut lengths = vec![Vec::new(); directions.len()];
        self.rows.visit(0..self.rows.count, &mut |indices, rows| {
            for (&i, row) in
                indices.iter().zip(rows.rows()).filter(|(i, _)| (self.votes)(**i) < 0.0)
            {
                let least = self.rounding * row.dot(&row).sqrt().max(self.typical);
                for (direction, lengths) in directions.iter().zip(&mut lengths) {
                    let product = direction.dot(&row).abs();
                    lengths.extend((product > least).then(|| residual(i).abs() / product));
                }
            }
        });
        directions
            .into_iter()
            .zip(lengths)
            .map(|(direction, mut lengths)| direction * quantile(&mut lengths, 0.5))
            .collect()
    }

    /// Edges that the same outliers see belong to one part of the problem.
    fn count_basis(&self, counts: &[Count], coverage: &mut Coverage) {
        for count in counts {
            let part = counts.iter().filter(|other| other.dissenters == count.dissenters).count();
            coverage.lower_to(
                support(count.votes, part - 1, self.needs_check),
                &Part::SeenBy(count.seen_by.clone()),
            );
        }
    }

    /// The edges of a random basis: of inliers well apart, then of any, and of outliers only where no
    /// inlier will do. `None` if the rows do not span their space.
    fn edges(&self, rng: &mut Generator) -> Option<Array2<f64>> {
        const WELL_APART: f64 = 0.02;
        let Tall { count, width, .. } = self.rows;
        let gcd = |a: usize, b: usize| {
            std::iter::successors(Some((a, b)), |&(a, b)| (b > 0).then(|| (b, a % b)))
                .last()
                .map_or(1, |pair| pair.0)
        };
        let stride = (random::index(rng, count)..).find(|&stride| gcd(stride, count) == 1)?;
        let order = std::iter::successors(Some(random::index(rng, count)), |at| {
            Some((at + stride) % count)
        })
        .take(count);
        let mut basis = IndependentRows::new(width);
        for (side, least_sine) in
            [(1.0, WELL_APART), (1.0, 10.0 * self.rounding), (-1.0, 10.0 * self.rounding)]
        {
            let mut members = order.clone().filter(|&i| side * (self.votes)(i) > 0.0).peekable();
            while !basis.is_full() && members.peek().is_some() && !is_cancelled() {
                let batch: Vec<usize> = members.by_ref().take(width.min(64) + 4).collect();
                for (&i, row) in batch.iter().zip(self.rows.rows(&batch).rows()) {
                    if row.dot(&row).sqrt() > 10.0 * self.rounding * self.typical {
                        basis.offer(i, row.as_slice()?, least_sine);
                    }
                }
            }
        }
        basis.is_full().then(|| basis.edges())
    }

    /// Counts the votes along each row of `directions`, and links the `groups` of them.
    fn count(&self, directions: &Array2<f64>, groups: &mut [Groups]) -> Vec<Count> {
        let mut counts = vec![Count::default(); directions.nrows()];
        self.rows.visit(0..self.rows.count, &mut |indices, rows| {
            let products = rows.dot(&directions.t());
            for ((&i, row), products) in indices.iter().zip(rows.rows()).zip(products.rows()) {
                let vote = f64::from((self.votes)(i));
                let length = row.dot(&row).sqrt();
                let least = self.rounding * length.max(self.typical);
                if vote == 0.0 || length <= least {
                    continue;
                }
                let mark = if vote < 0.0 { random::seeded(i as u64, 0).random() } else { 0u64 };
                for (count, product) in counts.iter_mut().zip(&products) {
                    if product.abs() > least {
                        count.votes[usize::from(vote < 0.0)] += vote.abs();
                        count.dissenters ^= mark;
                        count.seen_by.extend((count.seen_by.len() < NAMED).then_some(i));
                    } else {
                        count.blind += 1;
                    }
                }
                for groups in groups.iter_mut().filter(|_| vote > 0.0) {
                    groups.link(|k| products[k].abs() > least);
                }
            }
        });
        counts
    }
}

fn contested_among(directions: &Array2<f64>, counts: &[Count]) -> Vec<(u64, Array1<f64>)> {
    let is_contested = |count: &Count| support(count.votes, 0, false) <= Support::Tied;
    let rows = directions.rows().into_iter().zip(counts);
    rows.filter(|(_, count)| is_contested(count))
        .map(|(row, count)| (count.dissenters, row.to_owned()))
        .collect()
}

/// Divides one vote among the samples of each run of copies in `order`.
pub(super) fn share_among_copies(
    votes: &mut [f32],
    order: &[u32],
    same: impl Fn(usize, usize) -> bool,
) {
    for copies in order.chunk_by(|&i, &j| same(i as usize, j as usize)) {
        copies.iter().for_each(|&i| votes[i as usize] /= copies.len() as f32);
    }
}
