//! Scaling by powers of two, which is exact. A vector or matrix keeps one exponent for all its entries this way;
//! [`super::Wide`] is for entries that need one each.

/// `2^exponent`, for an exponent from -1022 to 1023.
#[inline(always)]
pub const fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

/// The floor of the binary logarithm of a non-negative number, kept within `-1023..=1022`.
#[inline(always)]
pub fn exponent_of(size: f64) -> i64 {
    (size.to_bits() >> 52).min(2045) as i64 - 1023
}

/// `(2^-e, e)` for the binary exponent `e` of `size`: the factor that brings it into `[1, 2)`, and what that takes out.
#[inline(always)]
pub fn normalizer(size: f64) -> (f64, f64) {
    let exponent = exponent_of(size);
    (power_of_two(-exponent), f64::from(exponent as i32))
}

/// `value * 2^exponent`, in two steps so that the factor itself stays in range.
#[inline]
pub fn shift(value: f64, exponent: i64) -> f64 {
    let exponent = exponent.clamp(-2044, 2044);
    value * power_of_two(exponent / 2) * power_of_two(exponent - exponent / 2)
}

/// Divides `values` by the power of two that brings `size`, their sum or their largest, into `[1, 2)`.
///
/// Returns the exponent of that power, or zero for a size of zero.
pub fn rescale<'a>(values: impl IntoIterator<Item = &'a mut f64>, size: f64) -> i64 {
    let exponent = if size > 0.0 { exponent_of(size) } else { 0 };
    values.into_iter().for_each(|value| *value *= power_of_two(-exponent));
    exponent
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rescaling_is_undone_exactly() {
        for size in [3e-300, 0.7, 1.0, 2.0, 5e300] {
            let mut values = [size, size / 3.0];
            let exponent = rescale(&mut values, size);
            assert!((1.0..2.0).contains(&values[0]));
            assert_eq!(values.map(|value| shift(value, exponent)), [size, size / 3.0]);
            assert_eq!(size * normalizer(size).0, values[0]);
        }
        assert_eq!(shift(power_of_two(-1000), 2000), power_of_two(1000));
    }
}
