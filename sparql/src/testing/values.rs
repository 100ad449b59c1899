//! Lists awkward values of each type, including some that XSD has no value for.

use ontolake_catalog::value::{Type, Value};
use rand::rngs::StdRng;

use super::pick;
use crate::eval;

fn spellings(ty: Type) -> Vec<&'static str> {
    let all = match ty {
        Type::Bool => "true|false",
        Type::Int => "0|1|2|-1|11|-11|128|9007199254740993|-9223372036854775808",
        Type::Decimal => "0|1|11|-1|0.5|-2.5|1.1|0.001|300|9007199254740992.5|NaN|-Infinity",
        Type::Double => {
            "0.0E0|-0.0E0|1.0E0|-2.5E0|-5.0E-1|1.1E0|1.0E-7|1.0E6|9.007199254740992E15|1.0E308|NaN|INF|-INF"
        }
        Type::Text => {
            "|a|A|ab|1|11|-|-1|1-1|a-|.|/|a b|%20|é|true|1.1|^a|a$| +07 |-0|1e3|.5|INF|(a)|$1"
        }
        Type::Date => {
            "2024-02-29|2024-03-01|0001-01-01|-0044-03-15|12000-01-01|0000-00-00|infinity"
        }
        Type::Timestamp => {
            "2024-02-29T08:05:00|2024-02-29T08:05:00.25|1969-12-31T23:59:59|\
             0000-00-00T00:00:00|-infinity"
        }
        Type::Instant => {
            "2024-02-29T08:05:00Z|2024-02-29T08:05:00.25Z|2024-02-29T08:05:00.251Z|infinity"
        }
    };
    all.split('|').collect()
}

pub(crate) fn samples(ty: Type) -> Vec<Value> {
    spellings(ty).into_iter().map(|text| eval::parse(ty, text).expect(text)).collect()
}

pub(crate) fn random_value(random: &mut StdRng, ty: Type) -> Value {
    let text = pick(random, &spellings(ty));
    eval::parse(ty, text).expect(text)
}
