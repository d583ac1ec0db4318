//! Terms as expressions, with their types checked where they stand.

use super::mistake;
use super::plan::{Frame, Planner};
use super::syntax::{Form, Monoid, Term};
use super::value::{Scope, Value, describe, find};
use anyhow::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::functions::core::expr_fn::get_field;
use datafusion::functions_nested::expr_fn::make_array;
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::logical_expr::{Expr, ExprSchemable, Operator, binary_expr, lit, when};
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::tokenizer::Location;

impl Planner<'_> {
    /// As an expression, if it is one of `kinds` or null. That is then given the type `usual`.
    fn demand(&self, value: Value, at: Location, kinds: &[&str], usual: &DataType) -> Result<Expr> {
        let value = value.into_expr();
        match describe(&value.get_type(&self.columns)?).as_str() {
            "null" => Ok(lit(ScalarValue::try_new_null(usual)?)),
            own if kinds.contains(&own) => Ok(value),
            own => mistake(at, format!("expected {}, but this is {own}", kinds.join(" or "))),
        }
    }

    pub fn condition(&self, value: Value, at: Location) -> Result<Expr> {
        self.demand(value, at, &["a truth value"], &DataType::Boolean)
    }

    pub fn operand_of(&self, monoid: Monoid, head: Value, at: Location) -> Result<Expr> {
        match monoid {
            Monoid::Sum | Monoid::Avg => self.demand(head, at, &["a number"], &DataType::Int64),
            Monoid::Max | Monoid::Min => {
                self.demand(head, at, &["a number", "text", "a date or time"], &DataType::Int64)
            }
            Monoid::All | Monoid::Some => Ok(self.condition(head, at)?.is_true()),
            Monoid::Count if matches!(head, Value::Record(_)) => Ok(lit(1i64)),
            Monoid::Count | Monoid::Bag | Monoid::Set | Monoid::List => Ok(head.into_expr()),
        }
    }

    fn field(&self, base: Value, name: &str, at: Location) -> Result<Value> {
        let names: Vec<_> = match &base {
            _ if let Some(member) = base.member(name) => return Ok(member.clone()),
            Value::Record(fields) => fields.iter().map(|(own, _)| own.clone()).collect(),
            Value::One(own) => match own.get_type(&self.columns)? {
                DataType::Null => return Ok(base),
                DataType::Struct(fields) => fields.iter().map(|field| field.name().clone()).collect(),
                other if other.is_nested() => return mistake(at, "a list has no fields. Take its items with `<-`"),
                other => return mistake(at, format!("{} has no fields", describe(&other))),
            },
        };
        match find(names.iter(), name) {
            Some(place) => Ok(Value::One(get_field(base.into_expr(), &names[place]))),
            None => mistake(at, format!("there is no field `{name}`, only {}", names.join(", "))),
        }
    }

    /// SQL would turn text into a number here, or a number into text.
    fn common_type(&self, one: &Expr, other: &Expr, at: Location) -> Result<DataType> {
        let types = [one.get_type(&self.columns)?, other.get_type(&self.columns)?];
        let [one, other] = types.each_ref().map(describe);
        let is_date = matches!((&*one, &*other), ("text", "a date or time") | ("a date or time", "text"));
        match comparison_coercion(&types[0], &types[1]) {
            Some(common) if one == other || is_date || types.contains(&DataType::Null) => Ok(common),
            _ => mistake(at, format!("{one} does not go with {other}")),
        }
    }

    fn binary(&self, sides: [(Value, Location); 2], operator: Operator, at: Location) -> Result<Expr> {
        let (kinds, usual): (&[_], _) = match operator {
            Operator::And | Operator::Or => (&["a truth value"], DataType::Boolean),
            Operator::LikeMatch | Operator::StringConcat => (&["text"], DataType::Utf8),
            Operator::Plus | Operator::Minus => (&["a number", "a date or time"], DataType::Int64),
            Operator::Multiply | Operator::Divide | Operator::Modulo => (&["a number"], DataType::Int64),
            _ => {
                let [left, right] = sides.map(|(side, _)| side.into_expr());
                return self.common_type(&left, &right, at).map(|_| binary_expr(left, operator, right));
            }
        };
        let [left, right] = sides.map(|(side, at)| self.demand(side, at, kinds, &usual));
        Ok(if operator == Operator::LikeMatch { left?.like(right?) } else { binary_expr(left?, operator, right?) })
    }

    fn all(&mut self, terms: &[Term], scope: &Scope, frame: &mut Frame) -> Result<Vec<Expr>> {
        terms.iter().map(|own| Ok(self.value(own, scope, frame)?.into_expr())).collect()
    }

    pub fn value(&mut self, term: &Term, scope: &Scope, frame: &mut Frame) -> Result<Value> {
        let mut part = |this: &mut Self, own: &Term| this.value(own, scope, frame);
        let expression = match &*term.form {
            Form::Literal(value) => lit(value.clone()),
            Form::Name(name) => {
                let advice = || {
                    mistake(
                        term.at,
                        format!(
                            "there is no variable `{name}`. Write a field with its variable, and text in single quotes"
                        ),
                    )
                };
                return scope.get(name).cloned().map_or_else(advice, Ok);
            }
            Form::Field(base, name) => return part(self, base).and_then(|base| self.field(base, name, term.at)),
            Form::Not(inner) => !part(self, inner).and_then(|own| self.condition(own, inner.at))?,
            Form::Negative(inner) => {
                -part(self, inner).and_then(|own| self.demand(own, inner.at, &["a number"], &DataType::Int64))?
            }
            Form::IsNull(inner) => part(self, inner)?.into_expr().is_null(),
            Form::Binary(left, operator, right) => {
                let sides = [(part(self, left)?, left.at), (part(self, right)?, right.at)];
                self.binary(sides, *operator, term.at)?
            }
            Form::If([condition, then, otherwise]) => {
                let condition = part(self, condition).and_then(|own| self.condition(own, condition.at))?;
                let (then, last) = (part(self, then)?.into_expr(), part(self, otherwise)?.into_expr());
                let common = self.common_type(&then, &last, otherwise.at)?;
                when(condition, then.cast_to(&common, &self.columns)?)
                    .otherwise(last.cast_to(&common, &self.columns)?)?
            }
            Form::Call(name, arguments) => match self.state.scalar_functions().get(name) {
                Some(function) => function.call(self.all(arguments, scope, frame)?),
                None => return mistake(term.at, format!("there is no function `{name}`")),
            },
            Form::List(terms) => {
                let items = self.all(terms, scope, frame)?;
                items
                    .iter()
                    .zip(terms)
                    .try_for_each(|(item, own)| self.common_type(&items[0], item, own.at).map(drop))?;
                make_array(items)
            }
            Form::Record(fields) => {
                return fields
                    .iter()
                    .map(|(name, own)| Ok((name.clone(), part(self, own)?)))
                    .collect::<Result<_>>()
                    .map(Value::Record);
            }
            Form::For(inner) => return self.nest(inner, scope, frame),
        };
        match expression.get_type(&self.columns) {
            Ok(_) => Ok(Value::One(expression)),
            Err(error) => mistake(term.at, error.find_root().message().trim_end_matches(['.', '\n'])),
        }
    }
}
