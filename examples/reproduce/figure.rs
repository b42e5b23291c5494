//! Panels of curves or grids, as SVG and as CSV.

use crate::support::Outcome;
use plotters::coord::Shift;
use plotters::prelude::*;
use std::ops::Range;

const PANEL: (u32, u32) = (520, 380);
/// Told apart with any colour vision.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(90, 90, 90),
];

#[derive(Clone, Copy)]
pub enum Axis {
    Linear(&'static str),
    Log(&'static str),
}

pub struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(name: impl ToString, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Series { name: name.to_string(), points: points.into_iter().collect() }
    }

    /// The pointwise `summary` of several runs, as far as the shortest goes.
    pub fn summarize(
        name: impl ToString,
        runs: &[Vec<(f64, f64)>],
        summary: fn(Vec<f64>) -> f64,
    ) -> Self {
        let len = runs.iter().map(Vec::len).min().unwrap_or(0);
        Self::new(
            name,
            (0..len).map(|k| {
                (
                    summary(runs.iter().map(|run| run[k].0).collect()),
                    summary(runs.iter().map(|run| run[k].1).collect()),
                )
            }),
        )
    }
}

pub fn mean(values: Vec<f64>) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    0.5 * (values[values.len() / 2] + values[(values.len() - 1) / 2])
}

pub enum Panel {
    Curves {
        title: String,
        axes: [Axis; 2],
        series: Vec<Series>,
    },
    /// Values in [0, 1], row after row; a row has one y.
    Grid {
        title: String,
        labels: [&'static str; 2],
        xs: Vec<f64>,
        ys: Vec<f64>,
        values: Vec<f64>,
    },
}

pub fn csv(panels: &[Panel]) -> String {
    let mut text = String::from("panel,series,x,y,value\n");
    for panel in panels {
        match panel {
            Panel::Curves { title, axes, series } => {
                let title = format!("{title}: {} against {}", axes[1].label(), axes[0].label());
                for Series { name, points } in series {
                    text.extend(
                        points
                            .iter()
                            .map(|(x, y)| format!("\"{title}\",\"{name}\",{x:?},{y:?},\n")),
                    );
                }
            }
            Panel::Grid { title, xs, ys, values, .. } => {
                let cells = ys.iter().flat_map(|y| xs.iter().map(move |x| (x, y))).zip(values);
                text.extend(
                    cells.map(|((x, y), value)| format!("\"{title}\",,{x:?},{y:?},{value:?}\n")),
                );
            }
        }
    }
    text
}

pub fn svg(panels: &[Panel]) -> Outcome<String> {
    let columns = if panels.len().is_multiple_of(3) { 3 } else { panels.len().min(2) };
    let (rows, mut text) = (panels.len().div_ceil(columns), String::new());
    {
        let page =
            SVGBackend::with_string(&mut text, (PANEL.0 * columns as u32, PANEL.1 * rows as u32))
                .into_drawing_area();
        page.fill(&WHITE)?;
        for (area, panel) in page.split_evenly((rows, columns)).iter().zip(panels) {
            match panel {
                Panel::Curves { title, axes, series } => draw_curves(area, title, *axes, series)?,
                Panel::Grid { title, labels, xs, ys, values } => {
                    draw_grid(area, title, *labels, [xs, ys], values)?
                }
            }
        }
        page.present()?;
    }
    Ok(text)
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

fn frame<'a, 'b>(area: &'a Area<'b>, title: &str) -> ChartBuilder<'a, 'static, SVGBackend<'b>> {
    let mut builder = ChartBuilder::on(area);
    builder
        .caption(title, ("sans-serif", 16))
        .margin(12)
        .margin_right(24)
        .x_label_area_size(40)
        .y_label_area_size(60);
    builder
}

impl Axis {
    fn label(self) -> &'static str {
        let (Axis::Linear(label) | Axis::Log(label)) = self;
        label
    }

    /// A log axis is drawn as a linear one of exponents, cut off where values mean zero or blown up.
    fn place(self, value: f64) -> f64 {
        if let Axis::Log(_) = self { value.clamp(1e-17, 1e9).log10() } else { value }
    }

    fn tick(self, place: f64) -> String {
        match self {
            Axis::Log(_) if (place - place.round()).abs() < 1e-6 => format!("1e{:.0}", place + 0.0),
            Axis::Log(_) => format!("{:.1e}", 10f64.powf(place)),
            Axis::Linear(_) if place >= 1e5 => format!("{place:.1e}"),
            Axis::Linear(_) => format!("{place}"),
        }
    }

    fn span(self, values: impl Iterator<Item = f64>) -> Range<f64> {
        let (low, high) = values
            .map(|value| self.place(value))
            .fold((f64::MAX, f64::MIN), |(low, high), place| (low.min(place), high.max(place)));
        let margin = 0.03 * (high - low).max(0.1);
        low - margin..high + margin
    }
}

fn draw_curves(area: &Area, title: &str, [x, y]: [Axis; 2], series: &[Series]) -> Outcome<()> {
    let (plot, legend) = area.split_vertically(PANEL.1 - 36);
    let points = || series.iter().flat_map(|series| &series.points);
    let mut chart = frame(&plot, title).build_cartesian_2d(
        x.span(points().map(|point| point.0)),
        y.span(points().map(|point| point.1)),
    )?;
    let (x_tick, y_tick) = (|place: &f64| x.tick(*place), |place: &f64| y.tick(*place));
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .x_labels(7)
        .y_labels(8)
        .label_style(("sans-serif", 13));
    mesh.x_desc(x.label())
        .y_desc(y.label())
        .x_label_formatter(&x_tick)
        .y_label_formatter(&y_tick)
        .draw()?;
    for (number, (Series { name, points }, colour)) in
        (0i32..).zip(series.iter().zip(COLOURS.iter().cycle()))
    {
        // Earlier curves are wider, so that ones which coincide all show.
        let style =
            colour.stroke_width(if series.len() > 5 { 2 } else { (4 - number).max(2) as u32 });
        chart.draw_series(LineSeries::new(
            points.iter().map(|point| (x.place(point.0), y.place(point.1))),
            style,
        ))?;
        let (left, top) = (60 + 112 * (number % 4), 6 + 16 * (number / 4));
        legend.draw(&PathElement::new([(left, top), (left + 14, top)], colour.stroke_width(3)))?;
        legend.draw(&Text::new(name.as_str(), (left + 18, top - 5), ("sans-serif", 13)))?;
    }
    Ok(())
}

fn draw_grid(
    area: &Area,
    title: &str,
    labels: [&str; 2],
    [xs, ys]: [&[f64]; 2],
    values: &[f64],
) -> Outcome<()> {
    let mut chart = frame(area, title)
        .build_cartesian_2d(-0.5..xs.len() as f64 - 0.5, -0.5..ys.len() as f64 - 0.5)?;
    let tick = |ticks: &[f64], place: f64| {
        ticks
            .get(place as usize)
            .filter(|_| place.fract() == 0.0)
            .map_or(String::new(), |value| format!("{value}"))
    };
    let (x_tick, y_tick) = (|place: &f64| tick(xs, *place), |place: &f64| tick(ys, *place));
    let mut mesh = chart.configure_mesh();
    mesh.disable_mesh().x_labels(xs.len()).y_labels(ys.len()).label_style(("sans-serif", 13));
    mesh.x_desc(labels[0])
        .y_desc(labels[1])
        .x_label_formatter(&x_tick)
        .y_label_formatter(&y_tick)
        .draw()?;
    chart.draw_series(values.iter().enumerate().flat_map(|(at, value)| {
        let (x, y, grey) =
            ((at % xs.len()) as f64, (at / xs.len()) as f64, (40.0 + 215.0 * value) as u8);
        [RGBColor(grey, grey, grey).filled(), RGBColor(160, 160, 160).into()]
            .map(|style| Rectangle::new([(x - 0.5, y - 0.5), (x + 0.5, y + 0.5)], style))
    }))?;
    Ok(())
}
