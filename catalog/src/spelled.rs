//! Serialises values as text, for `#[serde(with)]` on what travels within a cluster.

use std::fmt::Display;
use std::sync::Arc;

use oxiri::Iri;
use oxrdf::NamedNode;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub trait Spelled: Sized {
    fn spell(&self) -> String;
    fn read(text: String) -> Result<Self, impl Display>;
}

pub fn serialize<S: Serializer>(value: &impl Spelled, out: S) -> Result<S::Ok, S::Error> {
    value.spell().serialize(out)
}

pub fn deserialize<'a, D: Deserializer<'a>, T: Spelled>(input: D) -> Result<T, D::Error> {
    T::read(String::deserialize(input)?).map_err(D::Error::custom)
}

impl Spelled for Arc<str> {
    fn spell(&self) -> String {
        self.to_string()
    }

    fn read(text: String) -> Result<Self, impl Display> {
        Ok::<_, &str>(text.into())
    }
}

/// A double travels as text because JSON has no NaN.
impl Spelled for f64 {
    fn spell(&self) -> String {
        format!("{self:e}")
    }

    fn read(text: String) -> Result<Self, impl Display> {
        text.parse()
    }
}

impl Spelled for NamedNode {
    fn spell(&self) -> String {
        self.as_str().to_owned()
    }

    fn read(text: String) -> Result<Self, impl Display> {
        Ok::<_, &str>(NamedNode::new_unchecked(text))
    }
}

impl Spelled for Option<Iri<String>> {
    fn spell(&self) -> String {
        self.as_ref().map(Iri::to_string).unwrap_or_default()
    }

    fn read(text: String) -> Result<Self, impl Display> {
        (!text.is_empty()).then(|| Iri::parse(text)).transpose()
    }
}
