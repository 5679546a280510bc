//! The layer that puts a security context into each request.

use std::future::{Ready, ready};
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::Either;
use http::{HeaderValue, Request, Response, StatusCode, header};
use tower_layer::Layer;
use tower_service::Service;

use super::Claims;
use super::claims::Mapping;
use crate::{Principal, SecurityManager};

/// Turns a request's [`Claims`] into a [`SecurityContext`](crate::SecurityContext) in its extensions.
///
/// A claim is named by its key, or if it is nested by the keys joined with dots: `realm_access.roles`.
/// Claims that have no name, or roles that are not text, are answered with 401.
///
/// ```
#[doc = crate::doctests::demo!(security)]
/// use axum::{Router, body::Body, http::Request, routing::post};
/// use rowguard::SecuredPool;
/// use rowguard::web::{self, Claims, SecurityLayer};
/// use tower::ServiceExt;
///
/// async fn raise(db: SecuredPool<sqlx::Sqlite>) -> Result<(), web::Error> {
///     sqlx::query("update person set salary = salary + 1000 where id = 2").execute(&db).await?;
///     Ok(())
/// }
///
/// // Add the authentication layer after this one, so that it runs first. Here the request brings its own claims.
/// let layer = SecurityLayer::new(&security).user_id("uid").roles("realm.roles");
/// let app = Router::new().route("/raise", post(raise)).layer(layer);
///
/// let claims = Claims::new(serde_json::json!({"sub": "ben", "uid": 2, "realm": {"roles": ["staff"]}}));
/// let response = app.oneshot(Request::post("/raise").extension(claims).body(Body::empty())?).await?;
/// assert_eq!(response.status(), 403);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct SecurityLayer {
    security: SecurityManager,
    mapping: Arc<Mapping>,
}

impl SecurityLayer {
    /// A layer that takes the name and the user id from `sub`, and no roles or attributes.
    pub fn new(security: &SecurityManager) -> Self {
        Self { security: security.clone(), mapping: Arc::default() }
    }

    /// Takes `principal.name` from this claim.
    pub fn name(self, claim: impl Into<String>) -> Self {
        self.with(|mapping| mapping.name = claim.into())
    }

    /// Takes `principal.user_id` from this claim.
    pub fn user_id(self, claim: impl Into<String>) -> Self {
        self.with(|mapping| mapping.user_id = claim.into())
    }

    /// Adds the roles in this claim: a list of them, or a single one.
    pub fn roles(self, claim: impl Into<String>) -> Self {
        self.with(|mapping| mapping.roles.push(claim.into()))
    }

    /// Adds each word of this claim as a role. OAuth's `scope` has that form.
    pub fn scopes(self, claim: impl Into<String>) -> Self {
        self.with(|mapping| mapping.scopes.push(claim.into()))
    }

    /// Takes `principal.<attribute>` from this claim, which may be a list or have keys of its own.
    pub fn attribute(self, attribute: impl Into<String>, claim: impl Into<String>) -> Self {
        self.with(|mapping| mapping.attributes.push((attribute.into(), claim.into())))
    }

    /// Takes the [tenant's schema](Principal::schema) from this claim. Claims without it are rejected.
    pub fn schema(self, claim: impl Into<String>) -> Self {
        self.with(|mapping| mapping.schema = Some(claim.into()))
    }

    /// Makes every claim an attribute of the same name, as Qlik's rules expect.
    pub fn all_claims(self) -> Self {
        self.with(|mapping| mapping.all = true)
    }

    fn with(mut self, change: impl FnOnce(&mut Mapping)) -> Self {
        change(Arc::make_mut(&mut self.mapping));
        self
    }
}

impl<S> Layer<S> for SecurityLayer {
    type Service = SecurityService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        SecurityService { layer: self.clone(), inner }
    }
}

/// The service that [`SecurityLayer`] makes.
#[derive(Clone, Debug)]
pub struct SecurityService<S> {
    layer: SecurityLayer,
    inner: S,
}

impl<S, RequestBody, ResponseBody> Service<Request<RequestBody>> for SecurityService<S>
where
    S: Service<Request<RequestBody>, Response = Response<ResponseBody>>,
    ResponseBody: Default,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = Either<S::Future, Ready<Result<S::Response, S::Error>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<RequestBody>) -> Self::Future {
        let claims = request.extensions().get::<Claims>();
        match claims.map_or_else(|| Ok(Principal::anonymous()), |claims| self.layer.mapping.principal(claims)) {
            Ok(principal) => {
                request.extensions_mut().insert(self.layer.security.context(principal));
                Either::Left(self.inner.call(request))
            }
            Err(claim) => {
                tracing::warn!(target: "rowguard", claim, "rejected a request whose claim is missing or not text");
                Either::Right(ready(Ok(unauthorized())))
            }
        }
    }
}

fn unauthorized<Body: Default>() -> Response<Body> {
    let mut response = Response::default();
    *response.status_mut() = StatusCode::UNAUTHORIZED;
    response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer error=\"invalid_token\""));
    response
}
