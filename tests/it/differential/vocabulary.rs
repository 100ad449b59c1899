//! The classes and properties of every world.
//!
//! Each property has values of one kind, and so has each variable of a query. That is how the
//! generator keeps away from what the standard leaves open, such as the order of mixed types.

pub(super) const NAMESPACE: &str = "http://x/v#";
pub(super) const CLASSES: [&str; 4] = ["A", "B", "C", "D"];
pub(super) const GRAPHS: [&str; 2] = ["<http://x/g/1>", "<http://x/g/2>"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// An IRI or a blank node.
    Resource,
    Text,
    Tagged,
    Integer,
    /// A small integer, decimal or double, on which sums are exact in any order.
    Number,
    /// An integer at the edge of 64 bits.
    Huge,
    /// An `xsd:integer` in any spelling, or ill-typed.
    Odd,
    Date,
    DateTime,
    Boolean,
    Any,
    /// A computed number that the oracle can show, but not compute with.
    Final,
}

impl Kind {
    /// What its variables' names start with.
    pub fn letter(self) -> char {
        char::from(b"rslinhodtbaf"[self as usize])
    }

    /// Whether the standard orders any two of its values.
    pub fn is_ordered(self) -> bool {
        !matches!(self, Kind::Tagged | Kind::Odd | Kind::Any | Kind::Final)
    }
}

/// Each property, its kind, and the term maps that may give its values.
pub(super) const PROPERTIES: [(&str, Kind, &[&str]); 15] = [
    ("p", Kind::Resource, &[]),
    ("q", Kind::Resource, &[]),
    ("r", Kind::Resource, &[]),
    ("name", Kind::Text, &["{s}", "{s}", "{k}", "\"{k} {s}\""]),
    ("label", Kind::Text, &["{s}", "{k}", "{n}^^xsd:string", "\"a\"", "\"{k}{s}\""]),
    ("tag", Kind::Tagged, &["{s}@en", "{s}@de", "{k}@en", "{s}@en-gb"]),
    ("age", Kind::Integer, &["{n}", "{n}", "{id}", "{flag}^^xsd:integer"]),
    ("rank", Kind::Integer, &["{n}", "{ref}", "\"1\"^^xsd:integer"]),
    ("size", Kind::Number, &["{n}", "{d}", "{d}", "{f}", "{n}^^xsd:decimal", "{f}^^xsd:decimal"]),
    ("huge", Kind::Huge, &["{big}"]),
    (
        "code",
        Kind::Odd,
        &[
            "{code}^^xsd:integer",
            "{code}^^xsd:integer",
            "{n}",
            "{f}^^xsd:integer",
            "{d}^^xsd:integer",
        ],
    ),
    ("day", Kind::Date, &["{dt}", "{dt}", "{ts}^^xsd:date"]),
    ("at", Kind::DateTime, &["{ts}", "{ts}", "{dt}^^xsd:dateTime"]),
    ("ok", Kind::Boolean, &["{flag}", "{digit}^^xsd:boolean"]),
    (
        "any",
        Kind::Any,
        &[
            "{n}",
            "{d}",
            "{s}",
            "{s}@en",
            "{dt}",
            "{flag}",
            "<http://x/a/{ref}>",
            "{k}^^<http://x/t>",
            "{ts}^^xsd:date",
        ],
    ),
];
