//! Errors on their way into SeaORM's type, and out of it again.

use std::error::Error;

use sea_orm::{ConnAcquireErr, DbErr, RuntimeErr, TransactionError};

pub(super) fn query_error(error: sqlx::Error) -> DbErr {
    orm_error(error, DbErr::Query)
}

pub(super) fn orm_error(error: sqlx::Error, otherwise: fn(RuntimeErr) -> DbErr) -> DbErr {
    match error {
        sqlx::Error::PoolTimedOut => DbErr::ConnectionAcquire(ConnAcquireErr::Timeout),
        sqlx::Error::PoolClosed => DbErr::ConnectionAcquire(ConnAcquireErr::ConnectionClosed),
        _ => otherwise(RuntimeErr::SqlxError(error.into())),
    }
}

/// SeaORM's error, on its own or as that of a transaction.
pub(crate) fn orm_error_in<'e>(error: &'e (dyn Error + 'static)) -> Option<&'e DbErr> {
    match error.downcast_ref::<TransactionError<DbErr>>() {
        Some(TransactionError::Connection(error) | TransactionError::Transaction(error)) => Some(error),
        None => error.downcast_ref(),
    }
}

/// The sqlx error inside an error of SeaORM's.
pub(in crate::db) fn sqlx_error_in<'e>(error: &'e (dyn Error + 'static)) -> Option<&'e sqlx::Error> {
    match orm_error_in(error)? {
        DbErr::Exec(RuntimeErr::SqlxError(error)) | DbErr::Query(RuntimeErr::SqlxError(error)) => Some(error),
        _ => None,
    }
}
