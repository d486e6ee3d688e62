//! Trait objects in messages, so that an executor can take a problem elsewhere.
//!
//! Each travels as the name of its type and then its fields, in the format of postcard. `typetag`
//! does this for any format, and pays with a reader of every field in every shape. That made a
//! sixth of the module's code.

use serde::{Deserialize, Deserializer, Serializer, de, ser};

/// Implemented by [`portable!`].
pub trait Portable {
    fn pack(&self) -> postcard::Result<Vec<u8>>;
}

/// How one type is read as the trait object `T`.
pub struct Reader<T: ?Sized> {
    pub name: &'static str,
    pub read: fn(&[u8]) -> postcard::Result<Box<T>>,
}

pub fn serialize<S: Serializer>(
    packed: postcard::Result<Vec<u8>>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(&packed.map_err(ser::Error::custom)?)
}

pub fn deserialize<'de, T: ?Sized, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Box<T>, D::Error>
where
    Reader<T>: inventory::Collect,
{
    let packed = <&[u8]>::deserialize(deserializer)?;
    let (name, fields) = postcard::take_from_bytes::<&str>(packed).map_err(de::Error::custom)?;
    let reader = inventory::iter::<Reader<T>>().find(|reader| reader.name == name);
    (reader.ok_or_else(|| de::Error::custom("unknown type"))?.read)(fields)
        .map_err(de::Error::custom)
}

/// `portable!(dyn Trait)` lets the objects of a trait travel, and `portable!(Type as Trait)` adds a
/// type to those.
macro_rules! portable {
    (dyn $object:ident) => {
        inventory::collect!($crate::portable::Reader<dyn $object>);

        impl serde::Serialize for dyn $object {
            fn serialize<S: serde::Serializer>(
                &self,
                serializer: S,
            ) -> std::result::Result<S::Ok, S::Error> {
                $crate::portable::serialize(self.pack(), serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for Box<dyn $object> {
            fn deserialize<D: serde::Deserializer<'de>>(
                deserializer: D,
            ) -> std::result::Result<Self, D::Error> {
                $crate::portable::deserialize(deserializer)
            }
        }
    };
    ($kind:ident as $object:ident) => {
        const _: () = {
            const NAME: &str = concat!(module_path!(), "::", stringify!($kind));

            impl $crate::portable::Portable for $kind {
                fn pack(&self) -> postcard::Result<Vec<u8>> {
                    postcard::to_allocvec(&(NAME, self))
                }
            }

            inventory::submit!($crate::portable::Reader::<dyn $object> {
                name: NAME,
                read: |fields| Ok(Box::new(postcard::from_bytes::<$kind>(fields)?)),
            });
        };
    };
}
pub(crate) use portable;
