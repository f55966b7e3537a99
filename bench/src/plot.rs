//! Latency against load, in SVG.

use crate::latency::Latency;

/// The plotting area's edges.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 570.0;
const TOP: f64 = 45.0;
const BOTTOM: f64 = 290.0;

/// The axis of latency is logarithmic, from 1 ms.
pub(crate) fn latency(curve: &[Latency]) -> String {
    let decades = curve.iter().map(|point| point.p999_millis).fold(10.0, f64::max).log10().ceil();
    let most = curve.iter().map(|point| point.rate).fold(1.0, f64::max);
    let x = |rate: f64| LEFT + (RIGHT - LEFT) * rate / most;
    let y = |millis: f64| BOTTOM - (BOTTOM - TOP) * millis.log10().max(0.0) / decades;
    let text = |x: f64, y: f64, anchor: &str, text: &str| {
        format!(r#"<text x="{x:.0}" y="{y:.0}" text-anchor="{anchor}">{text}</text>"#)
    };

    let mut parts = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 345" font-family="sans-serif" font-size="13">"#.into(),
        r#"<rect width="640" height="345" fill="white"/>"#.into(),
        text(LEFT, 24.0, "start", "Latency of a first WIA at a fixed arrival rate"),
        text((LEFT + RIGHT) / 2.0, BOTTOM + 42.0, "middle", "requests a second"),
    ];
    for millis in (0..=decades as i32).map(|decade| 10_f64.powi(decade)) {
        parts.push(format!(r#"<path d="M{LEFT} {:.0}H{RIGHT}" stroke="lightgray"/>"#, y(millis)));
        parts.push(text(LEFT - 8.0, y(millis) + 4.0, "end", &format!("{millis} ms")));
    }
    parts.extend(
        curve.iter().map(|point| text(x(point.rate), BOTTOM + 20.0, "middle", &format!("{:.0}", point.rate))),
    );
    for (series, (name, colour)) in
        [("p50", "#0b57a4"), ("p99", "#b36b00"), ("p99.9", "#b3261e")].into_iter().enumerate()
    {
        let points: Vec<_> = curve
            .iter()
            .map(|point| format!("{:.0},{:.0}", x(point.rate), y(point.percentiles()[series])))
            .collect();
        parts.push(format!(
            r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="2"/>"#,
            points.join(" ")
        ));
        parts.push(format!(
            r#"<g fill="{colour}">{}</g>"#,
            text(RIGHT + 12.0, TOP + 60.0 - 20.0 * series as f64, "start", name)
        ));
    }
    parts.join("\n") + "\n</svg>\n"
}
