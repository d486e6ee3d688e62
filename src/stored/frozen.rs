//! Conversions between a stored type and the engine's own.

/// A stored type that can be read.
pub trait Thawed<Live> {
    /// `None` if it is not valid.
    fn thaw(self) -> Option<Live>;
}

/// One that is also written.
pub trait Frozen<Live> {
    fn freeze(live: &Live) -> Self;
}

macro_rules! as_they_are {
    ($($kind:ty),*) => {$(
        impl Thawed<$kind> for $kind {
            fn thaw(self) -> Option<Self> {
                Some(self)
            }
        }

        impl Frozen<$kind> for $kind {
            fn freeze(live: &Self) -> Self {
                live.clone()
            }
        }
    )*};
}

as_they_are!(bool, u64, usize, f64, String);

/// Each `i64` is the exponent of a power of two, and sums of a few must not overflow.
impl Thawed<i64> for i64 {
    fn thaw(self) -> Option<Self> {
        (self.unsigned_abs() < 1 << 56).then_some(self)
    }
}

impl Frozen<i64> for i64 {
    fn freeze(live: &Self) -> Self {
        *live
    }
}

impl<Live, T: Thawed<Live>> Thawed<Vec<Live>> for Vec<T> {
    fn thaw(self) -> Option<Vec<Live>> {
        self.into_iter().map(T::thaw).collect()
    }
}

impl<Live, T: Frozen<Live>> Frozen<Vec<Live>> for Vec<T> {
    fn freeze(live: &Vec<Live>) -> Self {
        live.iter().map(T::freeze).collect()
    }
}

impl<Live, T: Thawed<Live>> Thawed<Option<Live>> for Option<T> {
    fn thaw(self) -> Option<Option<Live>> {
        self.map_or(Some(None), |it| it.thaw().map(Some))
    }
}

impl<Live, T: Frozen<Live>> Frozen<Option<Live>> for Option<T> {
    fn freeze(live: &Option<Live>) -> Self {
        live.as_ref().map(T::freeze)
    }
}

impl<Live, T: Thawed<Live>> Thawed<[Live; 2]> for [T; 2] {
    fn thaw(self) -> Option<[Live; 2]> {
        let [first, second] = self;
        Some([first.thaw()?, second.thaw()?])
    }
}

impl<Live, T: Frozen<Live>> Frozen<[Live; 2]> for [T; 2] {
    fn freeze(live: &[Live; 2]) -> Self {
        live.each_ref().map(T::freeze)
    }
}

impl<A, B, S: Thawed<A>, T: Thawed<B>> Thawed<(A, B)> for (S, T) {
    fn thaw(self) -> Option<(A, B)> {
        Some((self.0.thaw()?, self.1.thaw()?))
    }
}

impl<A, B, S: Frozen<A>, T: Frozen<B>> Frozen<(A, B)> for (S, T) {
    fn freeze(live: &(A, B)) -> Self {
        (S::freeze(&live.0), T::freeze(&live.1))
    }
}

/// Declares stored structs that are, for now, like the engine's, field for field. When one of those
/// changes, this stops compiling, and the conversion is written out by hand.
macro_rules! frozen_structs {
    ($($name:ident = $live:path { $($(#[$note:meta])* $field:ident: $kind:ty),* $(,)? })*) => {$(
        #[derive(Default, serde::Serialize, serde::Deserialize)]
        pub struct $name { $($(#[$note])* $field: $kind),* }

        impl Thawed<$live> for $name {
            fn thaw(self) -> Option<$live> {
                type Live = $live;
                Some(Live { $($field: self.$field.thaw()?),* })
            }
        }

        impl Frozen<$live> for $name {
            fn freeze(live: &$live) -> Self {
                Self { $($field: Frozen::freeze(&live.$field)),* }
            }
        }
    )*};
}

/// The same for enums with no fields.
macro_rules! frozen_enums {
    ($($name:ident = $live:ty { $($variant:ident),* })*) => {$(
        #[derive(Default, serde::Serialize, serde::Deserialize)]
        pub enum $name { #[default] $($variant),* }

        impl Thawed<$live> for $name {
            fn thaw(self) -> Option<$live> {
                Some(match self { $(Self::$variant => <$live>::$variant),* })
            }
        }

        impl Frozen<$live> for $name {
            fn freeze(live: &$live) -> Self {
                match live { $(<$live>::$variant => Self::$variant),* }
            }
        }
    )*};
}

pub(super) use {frozen_enums, frozen_structs};
