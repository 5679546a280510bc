//! Lists of rows that one statement on SQLite hands to a later one, as JSON in a parameter.

use super::input::{Carried, Origin};
use super::sqlite::{json_items, storage_class};
use super::{Input, Logic, Row, Translator};
use crate::model::{Affinity, TableId, Type};
use crate::sql::{Expr, Form, Op, Query, Source, Subquery};

/// The values that pick out a row.
pub(crate) struct Identity {
    pub values: Vec<Expr>,
    /// Whether it is a rowid, and so needs no encoding.
    is_integer: bool,
    /// For each, the collation to compare it under, unless that is its own.
    collations: Vec<Option<String>>,
}

impl Identity {
    /// One item of a list. JSON holds no blob, and not every text or float as it is.
    pub fn encoded(&self) -> Expr {
        let encode = |value: &Expr| {
            let tagged = |(class, tag, function)| {
                let text = Expr::text(tag).op("||", Expr::call(function, vec![value.clone()]));
                (storage_class(value).op("=", Expr::text(class)), text)
            };
            let classes = [("text", "t", "hex"), ("blob", "b", "hex"), ("real", "r", "quote")];
            if self.is_integer { value.clone() } else { Expr::case(classes.map(tagged), Some(value.clone())) }
        };
        Expr::call("json_array", self.values.iter().map(encode).collect())
    }

    fn decoded(&self, item: &Expr) -> Vec<Expr> {
        let decode = |place| {
            let value = item.clone().op("->>", Expr::number(place));
            let tag = Expr::call("substr", vec![value.clone(), Expr::number(1), Expr::number(1)]);
            let rest = Expr::call("substr", vec![value.clone(), Expr::number(2)]);
            let bytes = Expr::call("unhex", vec![rest.clone()]);
            let classes =
                [("t", bytes.clone().cast_as(Affinity::Text)), ("b", bytes), ("r", rest.cast_as(Affinity::Real))];
            let classes = classes.map(|(own, value)| (tag.clone().op("=", Expr::text(own)), value));
            if self.is_integer { value } else { Expr::case(classes, Some(value)) }
        };
        (0..self.values.len()).map(decode).collect()
    }

    fn exact(&self) -> Vec<Expr> {
        let exact = |(value, collation): (&Expr, &Option<String>)| {
            collation.iter().fold(value.clone(), |value, name| value.collate(name))
        };
        self.values.iter().zip(&self.collations).map(exact).collect()
    }

    pub fn equals(&self, others: Vec<Expr>) -> Expr {
        Expr::And(self.exact().into_iter().zip(others).map(|(own, other)| own.op("=", other)).collect())
    }

    /// Whether an item of a list stands for this row.
    pub fn is_item(&self, item: &Expr) -> Expr {
        self.equals(self.decoded(item))
    }
}

impl Translator<'_> {
    /// The identity of a row of the table, whose columns `column` names.
    pub fn identity_by(&self, table: TableId, column: impl Fn(&str) -> Expr) -> Identity {
        let table = &self.model[table];
        // A key is unique, and indexed, under a collation that need not be its column's.
        let collation = |name: &String| table[table.column(name)?].stored.key_collation.clone();
        Identity {
            values: table.identity.iter().map(|name| column(name)).collect(),
            is_integer: table.has_rowid,
            collations: table.identity.iter().map(collation).collect(),
        }
    }

    pub fn identity(&self, row: &Row) -> Identity {
        self.identity_by(row.table, |name| Expr::column(&row.alias, name))
    }

    /// A primary key with these values, which need not be columns and so are compared bytewise.
    pub fn key(&self, table: TableId, values: Vec<Expr>) -> Identity {
        let table = &self.model[table];
        let is_integer = table.key.iter().all(|column| table[*column].stored.is_rowid);
        Identity { collations: vec![(!is_integer).then(|| "BINARY".into()); values.len()], values, is_integer }
    }

    /// The items of a list as rows, and the name of those.
    pub fn items_of(&mut self, list: Carried) -> (Source, String) {
        let (input, _) =
            self.assumptions.input(Input { origin: Origin::Carried(list), ty: Type::TEXT }, self.evaluator);
        let alias = self.fresh_name();
        (json_items(Expr::Input(input), &alias), alias)
    }

    pub fn is_listed(&mut self, row: &Identity, list: Carried) -> Logic {
        let (items, alias) = self.items_of(list);
        let listed = Query::select(row.decoded(&Expr::column(&alias, "value")), [items], None);
        Logic::test(
            Expr::bracketed(Form::Row, "(", row.exact(), ")").any(Op::plain("="), listed.into_expr(Subquery::Rows)),
        )
    }
}
