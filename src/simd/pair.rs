//! Two vectors that go through a formula side by side.
//!
//! An elementary function is a long chain of dependent steps. One vector leaves the CPU waiting
//! on each, and two keep it busy.

use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Neg, Shl, Shr, Sub};

pub use fearless_simd::Simd;

use super::vector::{self, Bits, LANES, Mask, Select, SimdBase, SimdFloat, SimdMask, Vector};

pub const WIDTH: usize = 2 * LANES;

#[derive(Clone, Copy)]
pub struct Pair<T>(T, T);

pub type Reals<S> = Pair<Vector<S>>;
pub type Words<S> = Pair<Bits<S>>;
pub type Flags<S> = Pair<Mask<S>>;

/// A pair, or a number that stands for itself in every lane.
pub trait Operand<T> {
    fn like(self, other: Pair<T>) -> Pair<T>;
}

impl<T> Operand<T> for Pair<T> {
    #[inline(always)]
    fn like(self, _: Self) -> Self {
        self
    }
}

macro_rules! numbers {
    ($($number:ty => $vector:ident),*) => {$(
        impl<S: Simd> Operand<$vector<S>> for $number {
            #[inline(always)]
            fn like(self, other: Pair<$vector<S>>) -> Pair<$vector<S>> {
                let all = $vector::splat(other.0.simd, self);
                Pair(all, all)
            }
        }
    )*};
}
numbers!(f64 => Vector, u64 => Bits);

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<T: Copy + $name<Output = T>, O: Operand<T>> $name<O> for Pair<T> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: O) -> Self {
                let other = other.like(self);
                Pair(self.0.$method(other.0), self.1.$method(other.1))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div, BitAnd bitand, BitOr bitor, BitXor bitxor);

macro_rules! shifts {
    ($($name:ident $method:ident),*) => {$(
        impl<S: Simd> $name<u32> for Words<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, by: u32) -> Self {
                Pair(self.0.$method(by), self.1.$method(by))
            }
        }
    )*};
}
shifts!(Shl shl, Shr shr);

impl<S: Simd> Neg for Reals<S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Pair(-self.0, -self.1)
    }
}

macro_rules! lanewise {
    ($($method:ident($($argument:ident),*) -> $output:ty;)*) => {$(
        #[inline(always)]
        pub fn $method(self $(, $argument: impl Operand<Vector<S>>)*) -> $output {
            $(let $argument = $argument.like(self);)*
            Pair(self.0.$method($($argument.0),*), self.1.$method($($argument.1),*))
        }
    )*};
}

impl<S: Simd> Reals<S> {
    lanewise! {
        abs() -> Self;
        sqrt() -> Self;
        floor() -> Self;
        copysign(sign) -> Self;
        mul_add(factor, addend) -> Self;
        mul_sub(factor, subtrahend) -> Self;
        simd_eq(other) -> Flags<S>;
        simd_lt(other) -> Flags<S>;
        simd_le(other) -> Flags<S>;
        simd_gt(other) -> Flags<S>;
        simd_ge(other) -> Flags<S>;
    }

    pub fn to_array(self) -> [[f64; LANES]; 2] {
        [self.0.to_array(), self.1.to_array()]
    }
}

impl<S: Simd> Words<S> {
    #[inline(always)]
    pub fn is_even(self) -> Flags<S> {
        Pair((self.0 & 1).simd_eq(0), (self.1 & 1).simd_eq(0))
    }
}

impl<S: Simd> Flags<S> {
    #[inline(always)]
    pub fn select(self, yes: Reals<S>, no: Reals<S>) -> Reals<S> {
        Pair(self.0.select(yes.0, no.0), self.1.select(yes.1, no.1))
    }

    #[inline(always)]
    pub fn all_true(self) -> bool {
        (self.0 & self.1).all_true()
    }

    #[inline(always)]
    pub fn any_true(self) -> bool {
        (self.0 | self.1).any_true()
    }

    #[inline(always)]
    pub fn to_bitmask(self) -> u64 {
        self.0.to_bitmask() | self.1.to_bitmask() << LANES
    }
}

#[inline(always)]
pub fn all<S: Simd>(like: Reals<S>, value: f64) -> Reals<S> {
    value.like(like)
}

#[inline(always)]
pub fn to_bits<S: Simd>(x: Reals<S>) -> Words<S> {
    Pair(vector::to_bits(x.0), vector::to_bits(x.1))
}

#[inline(always)]
pub fn from_bits<S: Simd>(bits: Words<S>) -> Reals<S> {
    Pair(vector::from_bits(bits.0), vector::from_bits(bits.1))
}

/// The lanes from `start` on. Past the end of `row` they repeat earlier ones.
#[inline(always)]
pub fn load<S: Simd>(simd: S, row: &[f64], start: usize) -> Reals<S> {
    match row.get(start..start + WIDTH) {
        Some(whole) => Pair(
            Vector::from_slice(simd, &whole[..LANES]),
            Vector::from_slice(simd, &whole[LANES..]),
        ),
        None => Pair(
            vector::load(simd, row, start),
            vector::load(simd, row, (start + LANES).min(row.len() - 1)),
        ),
    }
}

/// Writes as many lanes as `row` has room for, from `start` on.
#[inline(always)]
pub fn store<S: Simd>(pair: Reals<S>, row: &mut [f64], start: usize) {
    if let Some(whole) = row.get_mut(start..start + WIDTH) {
        pair.0.store_slice(&mut whole[..LANES]);
        return pair.1.store_slice(&mut whole[LANES..]);
    }
    vector::store(pair.0, row, start);
    vector::store(pair.1, row, row.len().min(start + LANES));
}

/// The starts of the pairs that cover `len` elements.
#[inline(always)]
pub fn starts(len: usize) -> impl Iterator<Item = usize> {
    (0..len.div_ceil(WIDTH)).map(|k| k * WIDTH)
}

/// The polynomial with the given coefficients, highest power first.
///
/// The last steps are Horner's, for accuracy. Before them, in a long one, the even and the odd terms form two
/// chains, which halves the latency.
#[inline(always)]
pub fn polynomial<S: Simd, const N: usize>(x: Reals<S>, c: &[f64; N]) -> Reals<S> {
    let (mut sum, mut done) = (all(x, c[0]), 1);
    if N > 10 {
        let (square, mut even) = (x * x, all(x, c[1]));
        done = (N - 1) / 2 * 2;
        for k in 1..done / 2 {
            sum = sum.mul_add(square, c[2 * k]);
            even = even.mul_add(square, c[2 * k + 1]);
        }
        sum = sum.mul_add(x, even);
    }
    for &coefficient in &c[done..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}
