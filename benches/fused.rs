//! The limit for gaussian8: points, integrand and sums in one loop that stays in registers.
//!
//! Build it for the machine at hand, and run it as `fused <sobol|plain> <log2 n> <threads>`. It
//! prints the estimate and the seconds. It makes none of the library's checks, and its "Sobol'"
//! points have random generating matrices, which cost what the real ones do.

use std::array::from_fn;
use std::time::Instant;

const LANES: usize = 16;
const AXES: usize = 8;
type Lanes = [f64; LANES];

fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (*state ^ (*state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// For arguments from -700 to 700.
#[inline(always)]
fn exp(x: Lanes) -> Lanes {
    const ROUND: f64 = 6_755_399_441_055_744.0 + 1023.0;
    let shifted: Lanes = from_fn(|i| x[i].mul_add(std::f64::consts::LOG2_E, ROUND));
    let rest: Lanes = from_fn(|i| (shifted[i] - ROUND).mul_add(-std::f64::consts::LN_2, x[i]));
    let mut coefficient = 1.0 / 479_001_600.0;
    let mut sum = [coefficient; LANES];
    for order in (1..=12).rev() {
        coefficient *= f64::from(order);
        sum = from_fn(|i| sum[i].mul_add(rest[i], coefficient));
    }
    from_fn(|i| sum[i] * f64::from_bits(shifted[i].to_bits() << 52))
}

/// The sum and the sum of squares. `next` gives 52 random bits for each lane of a step's axis.
#[inline(always)]
fn sums(steps: u64, mut next: impl FnMut(u64, usize) -> [u64; LANES]) -> (f64, f64) {
    let (mut total, mut squares) = ([0.0; LANES], [0.0; LANES]);
    for step in 0..steps {
        let mut exponent = [0.0; LANES];
        for axis in 0..AXES {
            let bits = next(step, axis);
            let x: Lanes = from_fn(|i| f64::from_bits(bits[i] | 1f64.to_bits()) - 1.5);
            exponent = from_fn(|i| x[i].mul_add(x[i], exponent[i]));
        }
        let value = exp(from_fn(|i| -4.0 * exponent[i]));
        total = from_fn(|i| total[i] + value[i]);
        squares = from_fn(|i| value[i].mul_add(value[i], squares[i]));
    }
    (total.iter().sum(), squares.iter().sum())
}

fn digital_net(steps: u64, mut seed: u64) -> (f64, f64) {
    let directions: [[u64; AXES]; 65] = from_fn(|_| from_fn(|_| split_mix(&mut seed) >> 12));
    let mut state: [[u64; LANES]; AXES] = from_fn(|_| from_fn(|_| split_mix(&mut seed) >> 12));
    sums(steps, |step, axis| {
        let direction = directions[step.trailing_zeros() as usize][axis];
        state[axis] = from_fn(|i| state[axis][i] ^ direction);
        state[axis]
    })
}

/// PCG64 with the DXSM output, one draw for each coordinate.
fn pcg(steps: u64, mut seed: u64) -> (f64, f64) {
    const MULTIPLIER: u64 = 0xda94_2042_e4dd_58b5;
    let mut states: [u128; 4] = from_fn(|_| u128::from(split_mix(&mut seed)) << 32);
    sums(steps, |_, _| {
        from_fn(|i| {
            let state = &mut states[i % 4];
            let (high, low) = ((*state >> 64) as u64, *state as u64 | 1);
            *state = state.wrapping_mul(MULTIPLIER.into()).wrapping_add(1);
            let mixed = (high ^ (high >> 32)).wrapping_mul(MULTIPLIER);
            (mixed ^ (mixed >> 48)).wrapping_mul(low) >> 12
        })
    })
}

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let number = |i: usize| arguments[i].parse::<u64>().expect("a whole number");
    let (n, threads) = (1 << number(2), number(3));
    let run = if arguments[1] == "sobol" { digital_net } else { pcg };
    let start = Instant::now();
    let total: f64 = std::thread::scope(|scope| {
        let spawn = |seed| scope.spawn(move || run(n / threads / LANES as u64, seed));
        let workers: Vec<_> = (0..threads).map(spawn).collect();
        workers.into_iter().map(|worker| std::hint::black_box(worker.join().unwrap()).0).sum()
    });
    println!("{} {}", total / n as f64, start.elapsed().as_secs_f64());
}
