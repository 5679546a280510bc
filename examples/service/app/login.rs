//! The application's own authentication: it issues tokens and verifies them.

use axum::Json;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use jsonwebtoken::{DecodingKey, EncodingKey, Header, Validation};
use rowguard::SecuredDatabase;
use rowguard::web::{Claims, Error};
use sea_orm::sea_query::Expr;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter};
use serde::Deserialize;
use serde_json::{Value, json};

use super::entities::account;

const TOKEN_SECONDS: u64 = 3600;

#[derive(Clone)]
pub struct Authority {
    accounts: SecuredDatabase,
    secret: [u8; 32],
}

impl Authority {
    /// The secret is new at each start, so a restart logs everyone out.
    pub fn new(accounts: SecuredDatabase) -> Self {
        Self { accounts, secret: rand::random() }
    }

    fn verify(&self, authorization: &[u8]) -> Option<Value> {
        let token = str::from_utf8(authorization).ok()?.strip_prefix("Bearer ")?;
        let key = DecodingKey::from_secret(&self.secret);
        Some(jsonwebtoken::decode(token, &key, &Validation::default()).ok()?.claims)
    }
}

#[derive(Deserialize)]
pub struct Credentials {
    name: String,
    password: String,
}

pub async fn log_in(State(authority): State<Authority>, Json(given): Json<Credentials>) -> Result<Response, Error> {
    let account = account::Entity::find()
        .filter(account::Column::Name.eq(given.name))
        .filter(Expr::cust_with_values("password_hash = crypt($1, password_hash)", [given.password]))
        .one(&authority.accounts)
        .await?;
    let Some(account) = account else { return Ok(StatusCode::UNAUTHORIZED.into_response()) };
    let claims = json!({
        "sub": account.name,
        "uid": account.id,
        "roles": [account.role],
        "tenant": {"id": account.tenant_id},
        "exp": jsonwebtoken::get_current_timestamp() + TOKEN_SECONDS,
    });
    Ok(jsonwebtoken::encode(&Header::default(), &claims, &EncodingKey::from_secret(&authority.secret))?.into_response())
}

/// Hands a valid token's claims to rowguard. A request without a token goes on as anonymous.
pub async fn authenticate(State(authority): State<Authority>, mut request: Request, next: Next) -> Response {
    if let Some(authorization) = request.headers().get(header::AUTHORIZATION) {
        let Some(claims) = authority.verify(authorization.as_bytes()) else {
            return StatusCode::UNAUTHORIZED.into_response();
        };
        request.extensions_mut().insert(Claims::new(claims));
    }
    next.run(request).await
}
