//! What joins a child to its parent.

use super::sqlite::{Stored, without_affinity};
use super::{Logic, Row, Translator};
use crate::model::{
    Affinity, Column, ColumnId, ForeignKeyId, RelationId, Route, SYSTEM_SCHEMA, Scalar, TableId, TableKind, Type,
};
use crate::sql::{Expr, Form, Op, TypeName};

/// One foreign key, followed up to its parent or down to its children.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub key: ForeignKeyId,
    pub upward: bool,
}

impl<'a> Translator<'a> {
    pub(super) fn hops(&self, relation: RelationId) -> Vec<Hop> {
        match self.model[relation].route {
            Route::ToOne(key) => vec![Hop { key, upward: true }],
            Route::ToMany(key) => vec![Hop { key, upward: false }],
            Route::Linked { near, far } => vec![Hop { key: near, upward: false }, Hop { key: far, upward: true }],
        }
    }

    /// The columns that a hop starts from, and the table and columns that it leads to.
    pub(super) fn ends(&self, hop: Hop) -> (&'a [ColumnId], TableId, &'a [ColumnId]) {
        let key = &self.model[hop.key];
        if hop.upward {
            (&key.columns, key.parent, &key.references)
        } else {
            (&key.references, key.child, &key.columns)
        }
    }

    /// Whether the database vouches that a key that is set has its parent.
    pub(super) fn is_vouched_for(&self, hop: Hop) -> bool {
        let key = &self.model[hop.key];
        // Inheritance children have rows of the table, but not its constraints.
        hop.upward && key.enforced && self.model[key.child].kind != TableKind::Parent
    }

    /// Whether a child with these values has the key set.
    pub fn is_set(&self, key: ForeignKeyId, values: &dyn Fn(ColumnId) -> Expr) -> Logic {
        let set = self.model[key].columns.iter().map(|column| !Logic::test(values(*column).is("NULL")));
        Logic::all(set).and(self.applies_with(key, values))
    }

    /// Whether the child has the values that a polymorphic key asks for.
    pub(super) fn applies_to(&self, key: ForeignKeyId, child: &Row) -> Logic {
        self.applies_with(key, &|column| self.column(child, column))
    }

    fn applies_with(&self, key: ForeignKeyId, values: &dyn Fn(ColumnId) -> Expr) -> Logic {
        let key = &self.model[key];
        let holds = |(id, wanted): &(ColumnId, Scalar<'static>)| {
            let value = self.without_its_collation(values(*id), key.child, *id);
            let (own, equals, wanted) =
                self.pair(value, self.stored_literal(wanted, &self.model[key.child][*id]), key.child, *id);
            Logic::test(own.binary(equals, wanted))
        };
        Logic::all(key.when.iter().map(holds))
    }

    pub fn refers_to(&self, key: ForeignKeyId, child: &Row, parent: &Row) -> Logic {
        self.join(Hop { key, upward: true }, child, parent)
    }

    /// What joins a row to the one at the far end of a hop.
    pub(super) fn join(&self, hop: Hop, row: &Row, other: &Row) -> Logic {
        let pairs = self.pairs(hop, self.columns(row, self.ends(hop).0), other);
        let equal = pairs.into_iter().map(|(own, equals, other)| Logic::test(other.binary(equals, own)));
        Logic::all(equal).and(self.applies_to(hop.key, if hop.upward { row } else { other }))
    }

    pub(super) fn pairs(&self, hop: Hop, own: Vec<Expr>, other: &Row) -> Vec<(Expr, Op, Expr)> {
        let key = &self.model[hop.key];
        let columns = self.columns(other, self.ends(hop).2);
        let pairs = own.into_iter().zip(columns).zip(key.columns.iter().zip(&key.references));
        let pairs = pairs.map(|((mut own, mut other), (column, reference))| {
            let types = [(key.child, column), (key.parent, reference)].map(|(table, id)| &self.model[table][*id].ty);
            if !key.when.is_empty() && matches!(types[0], Type::Text(_)) && !matches!(types[1], Type::Text(_)) {
                return self.spelled_pair(hop, own, other, types[1]);
            }
            if self.model.dialect.collates_by_operand {
                let child = if hop.upward { &mut own } else { &mut other };
                *child = self.as_its_parent(child.take(), (key.child, *column), (key.parent, *reference));
            }
            self.pair(own, other, key.parent, *reference)
        });
        pairs.collect()
    }

    /// For a child that holds the key's usual text. The side that is searched stays as it is wherever it can.
    fn spelled_pair(&self, hop: Hop, own: Expr, other: Expr, ty: &Type) -> (Expr, Op, Expr) {
        let (equals, dialect) = (Op::within(SYSTEM_SCHEMA, "="), self.model.dialect);
        let bytewise = |text: Expr| if dialect.enforces_types { text.cast_to("text") } else { text.collate("BINARY") };
        if !hop.upward {
            return (self.as_text(own, ty), equals, bytewise(other));
        }
        let text = bytewise(own);
        let fits = |pattern: &str| text.clone().collate_bytewise().op("~", Expr::text(pattern));
        let key = match (ty, dialect.enforces_types) {
            (Type::Integer { .. }, true) => {
                let bound = |number: i64| Expr::text(number.to_string()).cast_to("numeric");
                let is_in_range = text.clone().cast_to("numeric").between("BETWEEN", bound(i64::MIN), bound(i64::MAX));
                text.clone().cast_to("int8").only_if(is_in_range).only_if(fits("^(0|-?[1-9][0-9]{0,18})$"))
            }
            (Type::Uuid, true) => {
                text.clone().cast_to("uuid").only_if(fits("^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$"))
            }
            (Type::Integer { .. }, false) => {
                let number = text.clone().cast_as(Affinity::Integer);
                number.clone().only_if(text.op("=", number.cast_as(Affinity::Text)))
            }
            _ => return (text, equals, self.as_text(other, ty)),
        };
        (key, equals, other)
    }

    /// The usual text of a stored value.
    pub(super) fn as_text(&self, value: Expr, ty: &Type) -> Expr {
        if self.model.dialect.enforces_types {
            value.cast_to("text")
        } else {
            Stored { value, ty, zone: self.zone() }.text()
        }
    }

    /// SQLite compares a foreign key by its parent's affinity and collation, and never by its own.
    fn as_its_parent(&self, value: Expr, child: (TableId, ColumnId), parent: (TableId, ColumnId)) -> Expr {
        let [own, wanted] = [child, parent].map(|(table, column)| &self.model[table][column]);
        let value = if own.affinity() == wanted.affinity() { value } else { without_affinity(value) };
        let is_view = [child, parent].iter().any(|(table, _)| self.model[*table].kind == TableKind::View);
        match wanted.stored.key_collation.as_deref().or(wanted.stored.collation.as_deref()) {
            collation if is_view || [own, wanted].iter().any(|side| side.stored.collation.as_deref() != collation) => {
                value.collate(collation.unwrap_or("BINARY"))
            }
            _ => value,
        }
    }

    /// Whether two values of the column are the same in every bit, or both null.
    pub fn is_identical(&self, values: [Expr; 2], column: &Column) -> Logic {
        let is_exact = matches!(column.ty, Type::Bool | Type::Integer { .. } | Type::Uuid | Type::Date);
        if self.model.dialect.enforces_types && is_exact {
            let are_null = Logic::all(values.clone().map(|value| Logic::test(value.is("NULL"))));
            let [before, after] = values;
            return Logic::test(before.op("=", after)).or(are_null);
        }
        if self.model.dialect.enforces_types {
            let ty = || TypeName::from_catalog(&column.stored.declared_type);
            let rows = values.map(|value| Expr::bracketed(Form::Row, "ROW(", vec![value.cast(ty())], ")"));
            return Logic::test(Expr::call("record_image_eq", rows.into()));
        }
        let [a, b] = values.clone().map(|value| Expr::call("typeof", vec![value]));
        let [before, after] = values.map(without_affinity);
        let is_null = Logic::test(before.clone().is("NULL"));
        Logic::test(a.op("=", b)).and(is_null.or(Logic::test(before.collate("BINARY").op("=", after))))
    }

    /// Two values, and the equality of the column whose type they have.
    pub fn pair(&self, a: Expr, b: Expr, table: TableId, column: ColumnId) -> (Expr, Op, Expr) {
        let column = &self.model[table][column];
        let equals = Op::within(column.stored.equality.as_deref().unwrap_or(SYSTEM_SCHEMA), "=");
        match &column.ty {
            // Postgres finds no `=` for a domain over an enum.
            Type::Enum(known) => (a.cast(TypeName::of(&known.id)), equals, b.cast(TypeName::of(&known.id))),
            _ => (a, equals, b),
        }
    }
}
