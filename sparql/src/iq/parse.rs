//! Reads the text that [`print`](super::print) writes, over the tables of the tests' schema.
//!
//! A variable has the type of what defines it, so a block's first line is read last. Expressions
//! are kept as written, not simplified. Malformed text panics: it is a fault in a test.

use std::collections::HashMap;

use ontolake_catalog::op::{Aggregate, Comparison, Field, Op};
use ontolake_catalog::value::{Type, Value};

use super::print::op_name;
use super::{
    Aggregation, Block, Closure, Expr, Input, Scan, Side, SideKind, SortKey, Table, Values, Var,
};
use crate::eval::{self, Local};
use crate::testing::schema;

pub(crate) fn block(text: &str) -> Block {
    let lines: Vec<&str> = text.lines().filter(|line| !line.trim().is_empty()).collect();
    let [root] = &nodes(&lines)[..] else { panic!("not one block:\n{text}") };
    Parser::default().block(root)
}

/// A line, with the lines that are indented under it.
struct Node<'a> {
    line: &'a str,
    children: Vec<Node<'a>>,
}

fn nodes<'a>(mut lines: &[&'a str]) -> Vec<Node<'a>> {
    let indent = |line: &str| line.len() - line.trim_start().len();
    let mut found = Vec::new();
    while let [line, rest @ ..] = lines {
        let count = rest.iter().take_while(|below| indent(below) > indent(line)).count();
        found.push(Node { line: line.trim(), children: nodes(&rest[..count]) });
        lines = &rest[count..];
    }
    found
}

#[derive(Default)]
struct Parser<'a> {
    types: HashMap<u32, Type>,
    /// The rest of the current line.
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, token: &str) {
        assert!(self.eat(token), "expected `{token}` at `{}`", self.rest);
    }

    fn word(&mut self) -> &'a str {
        let text = self.rest.trim_start();
        let end = text.find(|c: char| !c.is_ascii_alphanumeric() && !"_-".contains(c));
        let word;
        (word, self.rest) = text.split_at(end.unwrap_or(text.len()));
        word
    }

    fn number<T: std::str::FromStr>(&mut self) -> T {
        let word = self.word();
        word.parse().unwrap_or_else(|_| panic!("`{word}` is no number"))
    }

    fn quoted(&mut self) -> String {
        let mut pieces = Vec::new();
        self.rest = self.rest.trim_start();
        while let Some((piece, rest)) =
            self.rest.strip_prefix('\'').and_then(|r| r.split_once('\''))
        {
            pieces.push(piece);
            self.rest = rest;
        }
        pieces.join("'").replace("\\n", "\n").replace("\\0", "\0")
    }

    /// Parses items between commas, up to a closing bracket or the end of the line.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let mut items = Vec::new();
        let mut more = !self.rest.trim().is_empty() && !self.rest.starts_with(')');
        while more {
            items.push(item(self));
            more = self.eat(",");
        }
        items
    }

    fn bracketed<T>(&mut self, item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        self.expect("(");
        let items = self.list(item);
        self.expect(")");
        items
    }

    fn whole<T>(&mut self, line: &'a str, read: impl FnOnce(&mut Self) -> T) -> T {
        self.rest = line;
        let result = read(self);
        assert_eq!(self.rest.trim(), "", "at the end of `{line}`");
        result
    }

    fn id(&mut self) -> u32 {
        self.expect("?");
        self.number()
    }

    fn define(&mut self, id: u32, ty: Type) -> Var {
        assert_eq!(*self.types.entry(id).or_insert(ty), ty, "?{id} has two types");
        Var { id, ty }
    }

    fn known(&self, id: u32) -> Var {
        Var { id, ty: *self.types.get(&id).unwrap_or_else(|| panic!("?{id} is not defined")) }
    }

    fn var(&mut self) -> Var {
        let id = self.id();
        self.known(id)
    }

    fn ty(&mut self) -> Type {
        let name = self.word();
        Type::ALL.into_iter().find(|ty| ty.name() == name).expect("a type")
    }

    fn expr(&mut self) -> Expr {
        match self.rest.trim_start().chars().next() {
            Some('?') => self.var().into(),
            Some('-' | '0'..='9') => Expr::int(self.number()),
            Some('\'') => {
                let text = self.quoted();
                let ty = if self.eat(":") { self.ty() } else { Type::Text };
                Expr::Const(eval::parse(ty, &text).expect("a spelling of the type"))
            }
            _ => match self.word() {
                "true" => Expr::TRUE,
                "false" => Expr::FALSE,
                "null" if self.eat(":") => Expr::null(self.ty()),
                "matches" if self.eat("[") => {
                    let pattern = self.quoted().into();
                    self.expect(",");
                    let flags = self.quoted().into();
                    self.expect("]");
                    Expr::Op(Op::Matches { pattern, flags }, self.bracketed(Self::expr))
                }
                name => call(name, self.bracketed(Self::expr)),
            },
        }
    }

    fn output(&mut self) -> (Var, Expr) {
        let id = self.id();
        let expr = if self.eat("=") { self.expr() } else { self.known(id).into() };
        (self.define(id, expr.ty()), expr)
    }

    fn block(&mut self, node: &Node<'a>) -> Block {
        let mut block = Block::default();
        for child in &node.children {
            if child.line.starts_with("select") {
                block.inputs.push(Input::Block(self.block(child)));
                continue;
            }
            let mut below: Vec<Block> = child.children.iter().map(|own| self.block(own)).collect();
            self.whole(child.line, |this| match this.word() {
                "where" => block.filters.push(this.expr()),
                kind @ ("left" | "semi" | "anti" | "mark") => {
                    block.sides.push(this.side(kind, below.remove(0)))
                }
                kind => block.inputs.push(this.input(kind, below)),
            });
        }
        block.outputs = self.whole(node.line, |this| {
            this.expect("select");
            this.list(Self::output)
        });
        block
    }

    fn side(&mut self, kind: &str, block: Block) -> Side {
        let kind = match kind {
            "left" => SideKind::Left,
            "semi" => SideKind::Semi,
            "anti" => SideKind::Anti,
            _ => {
                let id = self.id();
                SideKind::Mark(self.define(id, Type::Bool))
            }
        };
        self.expect("on");
        Side { kind, block, on: self.list(Self::expr) }
    }

    fn input(&mut self, kind: &str, mut below: Vec<Block>) -> Input {
        match kind {
            "scan" => Input::Scan(self.scan()),
            "values" => Input::Values(self.values()),
            "union" => Input::Union { vars: below[0].vars(), branches: below },
            "distinct" => Input::Distinct(below.remove(0)),
            "group" => {
                let keys = self.bracketed(Self::var);
                self.expect(":");
                Input::Group {
                    input: below.remove(0),
                    keys,
                    aggregates: self.list(Self::aggregate),
                }
            }
            "order" => Input::Order {
                input: below.remove(0),
                keys: self.bracketed(Self::sort_key),
                offset: if self.eat("offset") { self.number() } else { 0 },
                limit: self.eat("limit").then(|| self.number()),
            },
            "rank" => {
                let id = self.id();
                self.expect("per");
                let partition = self.bracketed(Self::var);
                self.expect("by");
                let (keys, rank) = (self.bracketed(Self::sort_key), self.define(id, Type::Int));
                Input::Rank { input: below.remove(0), partition, keys, rank }
            }
            "closure" => {
                let (ids, edges) = (self.bracketed(Self::id), below.remove(0));
                let vars = ids.into_iter().zip(edges.vars());
                let vars = vars.map(|(id, like)| self.define(id, like.ty)).collect();
                Input::Closure(Box::new(Closure { edges, seeds: below.pop(), vars }))
            }
            _ => panic!("`{kind}` is no input"),
        }
    }

    fn scan(&mut self) -> Scan {
        self.word();
        self.expect(".");
        let relation = schema::table(self.word());
        let columns = self.bracketed(|this| {
            let column = schema::column(&relation, this.word());
            this.expect(":");
            let id = this.id();
            (this.define(id, column.ty), column)
        });
        Scan { relation, columns }
    }

    /// Parses a table of constants. If it has no rows, its columns are integers.
    fn values(&mut self) -> Values {
        let ids = self.bracketed(Self::id);
        self.expect(":");
        let cell = |this: &mut Self| this.expr().as_const().expect("a constant").clone();
        let rows: Vec<Vec<Value>> = self.list(|this| this.bracketed(cell));
        let ty = |at: usize| rows.first().map_or(Type::Int, |row| row[at].ty());
        let columns = (0..ids.len()).map(|at| (self.define(ids[at], ty(at)), at)).collect();
        Values { table: Table::new(rows), columns }
    }

    fn sort_key(&mut self) -> SortKey {
        SortKey { var: self.var(), descending: self.eat("desc") }
    }

    fn aggregate(&mut self) -> (Var, Aggregation) {
        let id = self.id();
        self.expect("=");
        let name = self.word();
        let function = match name {
            "count" | "count_distinct" => Aggregate::Count,
            "sum" => Aggregate::Sum,
            "min" => Aggregate::Min,
            "max" => Aggregate::Max,
            "join" if self.eat("[") => {
                let separator = self.quoted();
                self.expect("]");
                Aggregate::Join(separator.into())
            }
            _ => panic!("`{name}` is no aggregate"),
        };
        let argument = self.bracketed(Self::var).pop();
        let var = self.define(id, function.result_type(argument.map(|var| var.ty)));
        (var, Aggregation { function, distinct: name.ends_with("_distinct"), argument })
    }
}

fn call(name: &str, args: Vec<Expr>) -> Expr {
    use ontolake_catalog::spatial::{Spatial as S, Srid, Wkb};
    use {Comparison::*, Field::*, Op::*};
    let logic = [And, Or, Not, NotNull, Case, Coalesce, Same, In, SourceEqual, Valid];
    let numbers = [Add, Subtract, Multiply, Divide, Abs, Floor, ToDecimal, ToDouble];
    let texts = [Spell, Concat, Length, Contains, StartsWith, EndsWith, Substring, Upper, Lower];
    let comparisons = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual].map(Compare);
    let fields = [Year, Month, Day, Hour, Minute].map(Extract);
    let shapes =
        [S::ReadWkt, S::ReadWkb(Wkb { srid: Some(Srid::CRS84), ..Wkb::default() }), S::WriteWkt]
            .map(Spatial);
    let ops = [&logic[..], &numbers, &texts, &comparisons, &fields, &shapes, &[HasScheme]].concat();
    if let Some(op) = ops.into_iter().find(|op| op_name(op) == name) {
        return Expr::Op(op, args);
    }
    [Local::Count, Local::Encode, Local::IsValidIri, Local::Lexical, Local::Random, Local::Uuid]
        .into_iter()
        .map(|local| Expr::Local(local, args.clone()))
        .find(|expr| expr.name() == name)
        .unwrap_or_else(|| panic!("`{name}` is no operation"))
}
