//! PNG pictures, drawn with an embedded font so that they need nothing from the system.

use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::Outcome;

const SIZE: (u32, u32) = (720, 450);
const FONT: &str = "sans-serif";

/// Colours that readers with colour blindness can tell apart (Okabe and Ito).
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(140, 140, 140),
];

pub type Area<'a> = DrawingArea<BitMapBackend<'a>, Shift>;

/// The words on a chart. Give units with the axes.
#[derive(Clone, Copy)]
pub struct Labels<'a> {
    pub title: &'a str,
    pub x: &'a str,
    pub y: &'a str,
}

/// A named curve. One with an empty name stays out of the legend.
pub type Curve<'a> = (&'a str, Vec<(f64, f64)>);

/// Writes a picture of one chart.
pub fn save(path: &Path, draw: impl FnOnce(&Area<'_>) -> Outcome) -> Outcome {
    save_sized(path, SIZE, draw)
}

/// Writes a picture of this many pixels. `draw` may split the area into panels.
pub fn save_sized(path: &Path, size: (u32, u32), draw: impl FnOnce(&Area<'_>) -> Outcome) -> Outcome {
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).map_err(|_| "bad font")?;
    let mut pixels = vec![255; 3 * (size.0 * size.1) as usize];
    draw(&BitMapBackend::with_buffer(&mut pixels, size).into_drawing_area())?;
    let file = std::fs::File::create(path).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    let mut encoder = png::Encoder::new(file, size.0, size.1);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(&pixels)?;
    println!("wrote {}", path.display());
    Ok(())
}

type Chart<'a, 'b> = ChartContext<
    'a,
    BitMapBackend<'b>,
    Cartesian2d<plotters::coord::types::RangedCoordf64, plotters::coord::types::RangedCoordf64>,
>;

/// Writes the ticks of an axis. They are sums of steps, so zero can be off by a rounding error.
fn ticks(range: &Range<f64>) -> impl Fn(&f64) -> String + use<> {
    let noise = 1e-9 * (range.end - range.start).abs();
    move |value| match format!("{value:.5e}").parse().unwrap_or(*value) {
        rounded if rounded.abs() <= noise => "0".into(),
        rounded if (1e-3..1e5).contains(&rounded.abs()) => format!("{rounded}"),
        rounded => format!("{rounded:e}"),
    }
}

fn axes<'a, 'b>(area: &'a Area<'b>, labels: Labels<'_>, x: Range<f64>, y: Range<f64>) -> Outcome<Chart<'a, 'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.caption(labels.title, (FONT, 19)).margin(12).margin_right(20).x_label_area_size(42).y_label_area_size(62);
    let (x_ticks, y_ticks) = (ticks(&x), ticks(&y));
    let mut chart = builder.build_cartesian_2d(x, y)?;
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.08)).label_style((FONT, 14)).x_labels(8).y_labels(8);
    mesh.x_desc(labels.x).y_desc(labels.y).x_label_formatter(&x_ticks).y_label_formatter(&y_ticks).draw()?;
    Ok(chart)
}

/// From the least to the greatest of the finite values, widened by `margin` of that on each side.
fn extent(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let finite = values.filter(|value| value.is_finite());
    let (low, high) = finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    if low < high { low - margin * (high - low)..high + margin * (high - low) } else { high - 1.0..high + 1.0 }
}

/// Curves on common axes.
pub fn lines(area: &Area<'_>, labels: Labels<'_>, curves: &[Curve<'_>]) -> Outcome {
    let points = || curves.iter().flat_map(|curve| &curve.1);
    let mut chart = axes(area, labels, extent(points().map(|p| p.0), 0.0), extent(points().map(|p| p.1), 0.05))?;
    for ((name, points), colour) in curves.iter().zip(COLOURS.into_iter().cycle()) {
        let style = colour.stroke_width(2);
        // Segment by segment: the mitre of a thick line shoots out at a sharp corner.
        let series = chart.draw_series(points.windows(2).map(|ends| PathElement::new(ends, style)))?;
        if !name.is_empty() {
            series.label(*name).legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
    }
    if curves.iter().any(|curve| !curve.0.is_empty()) {
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperRight).label_font((FONT, 14));
        legend.background_style(WHITE.mix(0.85)).border_style(BLACK.mix(0.3)).draw()?;
    }
    Ok(())
}

/// Values on a grid that covers a rectangle.
pub struct Field<'a> {
    pub x: Range<f64>,
    pub y: Range<f64>,
    /// Cells along x and along y.
    pub cells: (usize, usize),
    /// What the colours show.
    pub name: &'a str,
    pub value: &'a dyn Fn(usize, usize) -> f64,
}

/// A field in colour, with its scale beside it. Cells that are not finite are grey.
pub fn heat_map(area: &Area<'_>, labels: Labels<'_>, field: &Field<'_>) -> Outcome {
    let (nx, ny) = field.cells;
    let range = extent((0..nx * ny).map(|cell| (field.value)(cell % nx, cell / nx)), 0.0);
    let (map, scale) = area.split_horizontally(area.dim_in_pixel().0 - 110);
    let cell = |share: f64, count: usize| ((share * count as f64) as usize).min(count - 1);
    paint(&axes(&map, labels, field.x.clone(), field.y.clone())?, |x, y| {
        ((field.value)(cell(x, nx), cell(y, ny)) - range.start) / (range.end - range.start)
    })?;

    let mut builder = ChartBuilder::on(&scale);
    builder.margin_top(40).margin_bottom(54).margin_right(6).right_y_label_area_size(82);
    let mut bar = builder.build_cartesian_2d(0.0..1.0, range.clone())?;
    let (mut mesh, ticks) = (bar.configure_mesh(), ticks(&range));
    mesh.disable_mesh().label_style((FONT, 14)).y_labels(6).y_desc(field.name).y_label_formatter(&ticks).draw()?;
    paint(&bar, |_, y| y)
}

/// Colours each pixel of a chart by `level(x, y)`, all three from 0 to 1.
fn paint(chart: &Chart<'_, '_>, level: impl Fn(f64, f64) -> f64) -> Outcome {
    let area = chart.plotting_area().strip_coord_spec();
    let (width, height) = area.dim_in_pixel();
    for (x, y) in (0..width).flat_map(|x| (0..height).map(move |y| (x, y))) {
        let level = level(f64::from(x) / f64::from(width), 1.0 - f64::from(y) / f64::from(height));
        let colour = if level.is_finite() { ViridisRGB::get_color(level) } else { COLOURS[7] };
        area.draw_pixel((x as i32, y as i32), &colour)?;
    }
    Ok(())
}
