//! Straight lines through points.

/// The slope by least squares of the finite points, if there are two.
pub fn slope(points: &[(f64, f64)]) -> Option<f64> {
    let points: Vec<_> = points.iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
    let center = points.iter().map(|point| point.0).sum::<f64>() / points.len() as f64;
    let (products, squares) = points.iter().fold((0.0, 0.0), |(products, squares), (x, y)| {
        (products + (x - center) * y, squares + (x - center).powi(2))
    });
    (squares > 0.0).then(|| products / squares)
}
