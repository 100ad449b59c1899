//! Generates random expressions, and computes their values with the row-wise reference.

use ontolake_catalog::op::{Comparison, DoubleOp, Field, Numeral, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::eval::{self, Local};
use ontolake_sparql::iq::{Expr, Var};

use super::values::Random;

const COMPARISONS: [Comparison; 6] = [
    Comparison::Equal,
    Comparison::NotEqual,
    Comparison::Less,
    Comparison::LessOrEqual,
    Comparison::Greater,
    Comparison::GreaterOrEqual,
];
const FIELDS: [Field; 5] = [Field::Year, Field::Month, Field::Day, Field::Hour, Field::Minute];
const TEMPORAL: [Type; 3] = [Type::Date, Type::Timestamp, Type::Instant];
const NUMBERS: [Type; 3] = [Type::Int, Type::Decimal, Type::Decimal];

/// Computes the expression for a row that has a value for each variable, by id.
pub fn reference(expr: &Expr, row: &[Value]) -> Value {
    let args: Vec<Value> = expr.args().iter().map(|arg| reference(arg, row)).collect();
    match expr {
        Expr::Var(var) => row[var.id as usize].clone(),
        Expr::Const(value) => value.clone(),
        Expr::Op(op, _) => eval::apply(op, &args),
        Expr::Local(local, _) => local.apply(&args).unwrap(),
    }
}

/// Builds expressions as they are, since the constructors of [`Expr`] would simplify them.
pub struct Generator<'a> {
    pub random: &'a mut Random,
    /// The variables, with at least one of each type.
    pub vars: &'a [Var],
    /// Rows of the variables' values, so that constants can be equal to some.
    pub rows: &'a [Vec<Value>],
    /// Earlier expressions, which are used again as common subexpressions.
    pub earlier: Vec<Expr>,
}

impl Generator<'_> {
    fn var(&mut self, ty: Type) -> Var {
        let vars: Vec<Var> = self.vars.iter().copied().filter(|var| var.ty == ty).collect();
        self.random.pick(&vars)
    }

    fn constant(&mut self, ty: Type) -> Value {
        if self.rows.is_empty() || self.random.one_in(2) {
            return self.random.constant(ty);
        }
        let var = self.var(ty);
        self.rows[self.random.below(self.rows.len())][var.id as usize].clone()
    }

    pub fn expr(&mut self, ty: Type, depth: usize) -> Expr {
        if depth == 0 {
            let is_constant = self.random.one_in(3);
            return if is_constant { Expr::Const(self.constant(ty)) } else { self.var(ty).into() };
        }
        let earlier: Vec<&Expr> = self.earlier.iter().filter(|expr| expr.ty() == ty).collect();
        if !earlier.is_empty() && depth > 1 && self.random.one_in(4) {
            return self.random.pick(&earlier).clone();
        }
        let expr = self.call(ty, depth - 1);
        self.earlier.push(expr.clone());
        expr
    }

    fn args(&mut self, types: &[Type], depth: usize) -> Vec<Expr> {
        let arg = |ty: &Type| {
            let depth = self.random.below(depth + 1);
            self.expr(*ty, depth)
        };
        types.iter().map(arg).collect()
    }

    fn call(&mut self, ty: Type, depth: usize) -> Expr {
        use Type::{Bool, Decimal, Double, Int, Text};
        let count = self.random.below(3) + 1;
        let any = self.random.pick(&[&Type::ALL[..], &[Decimal; 4]].concat());
        let numbers = [self.random.pick(&NUMBERS), self.random.pick(&NUMBERS)];
        let (op, types) = match (ty, self.random.below(19)) {
            (_, 0) => (Op::Coalesce, vec![ty; count]),
            (Bool, 1) => (self.random.pick(&[Op::And, Op::Or]), vec![Bool; count + 1]),
            (Bool, 2) => (Op::Not, vec![Bool]),
            (Bool, 3) => (self.random.pick(&[Op::NotNull, Op::Valid, Op::Valid]), vec![any]),
            (Bool, 4 | 5) => (Op::Same, vec![any, any]),
            (Bool, 6) => return self.in_list(any, depth),
            (Bool, 7..=10 | 14..=17) => return self.comparison(any, depth),
            (Bool, 11) => {
                (self.random.pick(&[Op::Contains, Op::StartsWith, Op::EndsWith]), vec![Text, Text])
            }
            (Bool, 12) => {
                let (pattern, flags) = self.random.pick(&[("^a.?$", ""), ("S|Σ", "i"), ("", "")]);
                let matches = Op::Matches { pattern: pattern.into(), flags: flags.into() };
                (self.random.pick(&[matches, Op::HasScheme]), vec![Text])
            }
            (Int, 1..=7) => {
                (Op::Extract(self.random.pick(&FIELDS)), vec![self.random.pick(&TEMPORAL)])
            }
            (Int, 8 | 9) => (Op::Length, vec![Text]),
            (Int, 10 | 11) => return Expr::Local(Local::Count, self.args(&[Decimal], depth)),
            (Decimal, 1..=9) => {
                let ops = [Op::Add, Op::Subtract, Op::Multiply, Op::Divide];
                (self.random.pick(&ops), numbers.to_vec())
            }
            (Decimal, 10 | 11) => {
                (self.random.pick(&[Op::Abs, Op::Floor, Op::Truncate]), vec![numbers[0]])
            }
            (Decimal, 12) => (Op::ToDecimal, vec![self.random.pick(&[Int, Int, Double])]),
            (Decimal, 14) => (Op::Seconds, vec![self.random.pick(&TEMPORAL[1..])]),
            (Decimal, 15) => return self.numeral(Numeral::Integer, depth),
            (Decimal, 16) => return self.numeral(Numeral::Decimal, depth),
            (Double, 1..=5) => (Op::ToDouble, vec![numbers[0]]),
            (Double, 6..=10) => {
                use DoubleOp::{Add, Divide, Multiply, Subtract};
                (Op::Double(self.random.pick(&[Add, Subtract, Multiply, Divide])), vec![Double; 2])
            }
            (Double, 11..=15) => {
                use DoubleOp::{Abs, Ceil, Floor, Negate, Round};
                (Op::Double(self.random.pick(&[Negate, Abs, Ceil, Floor, Round])), vec![Double])
            }
            (Double, 16) => return self.numeral(Numeral::Double, depth),
            (Type::Date, 1..=9) => (Op::ToDate, vec![self.random.pick(&TEMPORAL[1..])]),
            (Type::Timestamp, 1..=9) => (Op::ToTimestamp, vec![Type::Date]),
            (Text, 14) => (self.random.pick(&[Op::Before, Op::After]), vec![Text; 2]),
            (Text, 15 | 16) => {
                let positions = (0..count.min(2)).map(|_| self.random.pick(&[Int, Double]));
                (Op::Slice, [Text].into_iter().chain(positions).collect())
            }
            (Text, 17) => {
                let (pattern, replacement) = self.random.pick(&[("a", ""), ("(.)σ?", "$1$1")]);
                let (pattern, replacement) = (pattern.into(), replacement.into());
                (Op::Replace { pattern, replacement, flags: "i".into() }, vec![Text])
            }
            (Text, 1 | 2) => (Op::Spell, vec![any]),
            (Text, 3) => (Op::Concat, vec![Text; count]),
            (Text, 4 | 5) => (self.random.pick(&[Op::Upper, Op::Lower]), vec![Text]),
            (Text, 6 | 7) => {
                let mut args = self.args(&[Text], depth);
                args.push(Expr::int(self.random.pick(&[1, 2, 4, 13, 100])));
                args.extend((count > 1).then(|| Expr::int(self.random.pick(&[0, 1, 3, 100]))));
                return Expr::Op(Op::Substring, args);
            }
            (Text, 8) => return Expr::Local(Local::Encode, self.args(&[Text], depth)),
            (Text, 9..=11) => return Expr::Local(Local::ValueKey, self.args(&[any], depth)),
            _ => (Op::Case, [[Bool, ty].repeat(count), vec![ty]].concat()),
        };
        Expr::Op(op, self.args(&types, depth))
    }

    /// Makes a cast of a text that is mostly a number's spelling, with something around it.
    fn numeral(&mut self, numeral: Numeral, depth: usize) -> Expr {
        let ty = self.random.pick(&[Type::Int, Type::Decimal, Type::Double, Type::Text]);
        let number = Expr::Op(Op::Spell, self.args(&[ty], depth));
        let before = Expr::text(self.random.pick(&["", "", " \t", "+", "00", "."]));
        let after = Expr::text(self.random.pick(&["", "", "\n", ".", ".50", "e2", "x"]));
        Expr::Op(Op::Parse(numeral), vec![Expr::Op(Op::Concat, vec![before, number, after])])
    }

    fn in_list(&mut self, ty: Type, depth: usize) -> Expr {
        let mut args = self.args(&[ty], depth);
        let constants = (0..self.random.pick(&[0, 1, 3, 12])).map(|_| self.constant(ty));
        args.extend(constants.filter(|value| !value.is_null()).map(Expr::Const));
        Expr::Op(Op::In, args)
    }

    /// Makes a comparison. Its result is unspecified for an invalid decimal, so it is NULL there.
    fn comparison(&mut self, ty: Type, depth: usize) -> Expr {
        let args = self.args(&[ty, ty], depth);
        let valid = args.iter().map(|arg| Expr::Op(Op::Valid, vec![arg.clone()])).collect();
        let comparison = Expr::Op(Op::Compare(self.random.pick(&COMPARISONS)), args);
        if ty != Type::Decimal {
            return comparison;
        }
        Expr::Op(Op::Case, vec![Expr::Op(Op::And, valid), comparison, Expr::null(Type::Bool)])
    }
}
