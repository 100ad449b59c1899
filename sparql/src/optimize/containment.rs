//! Tests containment of conjunctive queries, by finding one block's rows within another's.

use crate::iq::condition::Known;
use crate::iq::{Block, Expr, Scan, Substitution, VarSet, facts};

/// The scans of a block, and what holds for their rows.
pub(super) struct Target<'a> {
    pub scans: Vec<&'a Scan>,
    pub known: Known,
}

/// Rows of other scans that are known to exist for each row of a [`Target`].
#[derive(Clone, Debug, Default)]
pub(super) struct Image {
    /// The columns of those rows that the target has, as expressions over the target.
    pub columns: Substitution,
    /// The columns of those rows that the target does not have.
    unknown: VarSet,
    /// The conditions under which the rows exist, such as that a foreign key is not NULL.
    pub conditions: Vec<Expr>,
}

impl Image {
    /// Rewrites `expr` over the target's columns, if the target has all that it reads.
    pub(super) fn of(&self, expr: &Expr) -> Option<Expr> {
        (!expr.mentions(|var| self.unknown.contains(&var))).then(|| expr.substitute(&self.columns))
    }
}

impl<'a> Target<'a> {
    /// Builds a target that assumes all of the block's filters.
    pub(super) fn new(block: &'a Block) -> Self {
        Target::with(block, &block.filters)
    }

    /// Builds a target that assumes only the filters that read no side.
    pub(super) fn of_inputs(block: &'a Block) -> Self {
        Target::with(block, &block.input_filters())
    }

    pub(super) fn with(block: &'a Block, filters: &[Expr]) -> Self {
        let scans = block.inputs.iter().filter_map(|input| input.as_scan()).collect();
        Target { scans, known: Known::new(filters, facts::not_null_below(block)) }
    }

    pub(super) fn implies(&self, condition: &Expr, image: &Image) -> bool {
        image.of(condition).is_some_and(|condition| self.known.implies(&condition))
    }

    /// Finds a row of `block` for each row of the target, such that `accept` approves of it.
    pub(super) fn embed(&self, block: &Block, accept: impl Fn(&Image) -> bool) -> Option<Image> {
        const MOST_TRIED: usize = 256;
        if !block.sides.is_empty() {
            return None;
        }
        let mut images = vec![Image::default()];
        for input in &block.inputs {
            let choices = self.rows_of(input.as_scan()?);
            let extended = |(image, choice): (&Image, &Image)| {
                let mut image = image.clone();
                image.columns.extend(choice.columns.clone());
                image.unknown.extend(&choice.unknown);
                image.conditions.extend_from_slice(&choice.conditions);
                image
            };
            images = images
                .iter()
                .flat_map(|image| choices.iter().map(move |choice| (image, choice)))
                .take(MOST_TRIED)
                .map(extended)
                .collect();
        }
        images.into_iter().find(|image| {
            accept(image) && block.filters.iter().all(|filter| self.implies(filter, image))
        })
    }

    /// Whether each row of the target, cut down to `values`, is a row of `block`.
    pub(super) fn is_within(&self, values: &[Expr], block: &Block) -> bool {
        let agrees = |image: &Image| {
            let same = |((_, expr), value): (&(_, Expr), &Expr)| {
                image.of(expr).is_some_and(|expr| self.known.equal(&expr, value))
            };
            block.outputs.iter().zip(values).all(same)
        };
        !block.is_volatile() && self.embed(block, agrees).is_some()
    }

    /// Finds the rows of a relation that the target scans itself or refers to by a foreign key.
    fn rows_of(&self, wanted: &Scan) -> Vec<Image> {
        let image = |find: &dyn Fn(&ontolake_catalog::schema::Column) -> Option<Expr>,
                     conditions: Vec<Expr>| {
            let mut image = Image { conditions, ..Image::default() };
            for (var, column) in &wanted.columns {
                match find(column) {
                    Some(expr) => _ = image.columns.insert(*var, expr),
                    None => _ = image.unknown.insert(*var),
                }
            }
            image
        };
        let mut images = Vec::new();
        for scan in self.scans.iter().filter(|scan| scan.relation.source == wanted.relation.source)
        {
            if scan.reads_same_relation(wanted) {
                images.push(image(&|column| scan.var_of(column).map(Expr::Var), Vec::new()));
            }
            for key in &scan.relation.foreign_keys {
                if wanted.relation.is(&key.target)
                    && let Some(vars) = scan.vars_at(&key.columns)
                    && vars.iter().all(|var| self.known.not_null.contains(var))
                {
                    let at = |name: &str| key.target_columns.iter().position(|own| own == name);
                    let conditions = vars.iter().map(|var| Expr::from(*var).not_null()).collect();
                    images
                        .push(image(&|column| Some(vars[at(column.name()?)?].into()), conditions));
                }
            }
        }
        images
    }
}
