//! The messages of a task, in the format of postcard. Python objects inside one travel beside it.
//!
//! That format names no fields, which makes it quick to compile and to read. It suits only messages
//! between equal builds, so each starts with the version.

use std::cell::RefCell;

use pyo3::prelude::*;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::{Error, Result};

const VERSION: &str = env!("CARGO_PKG_VERSION");

thread_local! {
    /// The objects of the message that is being written or read.
    static OBJECTS: RefCell<Vec<Py<PyAny>>> = const { RefCell::new(Vec::new()) };
}

pub struct Object(pub Py<PyAny>);

impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let index = OBJECTS.with_borrow_mut(|objects| {
            objects.push(Python::attach(|py| self.0.clone_ref(py)));
            objects.len() - 1
        });
        index.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        let index = usize::deserialize(deserializer)?;
        let object = OBJECTS.with_borrow(|objects| {
            objects.get(index).map(|object| Python::attach(|py| object.clone_ref(py)))
        });
        object.map(Self).ok_or_else(|| D::Error::custom("a Python object is missing"))
    }
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_allocvec(&(VERSION, value)).map_err(|error| Error::Foreign(error.into()))
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T> {
    let body = postcard::take_from_bytes::<&str>(bytes).ok().filter(|it| it.0 == VERSION);
    body.and_then(|(_, body)| postcard::from_bytes(body).ok()).ok_or_else(|| {
        Error::Invalid(format!(
            "{what} cannot be read; it is damaged, or from another version of ulam"
        ))
    })
}

pub fn encode_with_objects(value: &impl Serialize) -> Result<(Vec<u8>, Vec<Py<PyAny>>)> {
    let bytes = encode(value);
    let objects = OBJECTS.take();
    Ok((bytes?, objects))
}

pub fn decode_with_objects<T: DeserializeOwned>(
    bytes: &[u8],
    objects: Vec<Py<PyAny>>,
) -> Result<T> {
    OBJECTS.set(objects);
    let value = decode(bytes, "a task");
    OBJECTS.take();
    value
}
