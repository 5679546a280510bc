//! The layer that holds HTTP requests to an oidcproxy policy set.

use std::fmt;
use std::future::{Ready, ready};
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::Either;
use http::request::Parts;
use http::{Request, Response, StatusCode};
use serde_json::{Map, Value};
use tower_layer::Layer;
use tower_service::Service;

use super::Claims;
use crate::{Principal, SecurityContext, SecurityManager};

type ObjectPlugin = Arc<dyn Fn(&Parts, &mut Map<String, Value>) + Send + Sync>;

/// Lets a request through only if a policy set grants it, and answers 403 otherwise.
///
/// | dictionary | holds |
/// |---|---|
/// | `subject` | the request's [`Claims`]; nothing without them |
/// | `object` | `url` and `path`, both the decoded path, and what the object plugins add |
/// | `access` | `method`, `headers` and `query_dict` |
///
/// A path that the service behind could read otherwise than the rules do, such as `/a/../admin` or `//admin`, is
/// answered with 400. A granted request has its [`SecurityContext`] in its extensions.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use axum::{Router, body::Body, http::Request};
/// use rowguard::web::PolicySetLayer;
/// use rowguard::{PolicySource, SecurityManager};
/// use tower::ServiceExt;
///
/// let policy = r#"{
///     "site": {"Type": "PolicySet", "Target": "True", "PolicySets": [], "Policies": ["pages"], "Resolver": "ANY"},
///     "pages": {"Type": "Policy", "Target": "True", "Rules": ["news"], "Resolver": "ANY"},
///     "news": {"Type": "Rule", "Target": "True", "Condition": "object.path startswith '/news'", "Effect": "GRANT"}
/// }"#;
/// let security = SecurityManager::builder(PolicySource::embedded([("site.json", policy)])).load_without_database()?;
/// let app = Router::new().fallback(async || "a page").layer(PolicySetLayer::new(&security, "site"));
///
/// for (path, status) in [("/news/today", 200), ("/admin", 403), ("/news/../admin", 400)] {
///     assert_eq!(app.clone().oneshot(Request::get(path).body(Body::empty())?).await?.status(), status);
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct PolicySetLayer {
    security: SecurityManager,
    policy_set: Arc<str>,
    plugins: Vec<(i32, ObjectPlugin)>,
}

impl PolicySetLayer {
    /// A layer for the service that has the policy set with this id. If there is none, each request fails with 500.
    pub fn new(security: &SecurityManager, policy_set: &str) -> Self {
        Self { security: security.clone(), policy_set: policy_set.into(), plugins: Vec::new() }
    }

    /// Adds a function that adds to `object` before the decision. Those with a lower priority number run first.
    pub fn object_plugin(
        mut self,
        priority: i32,
        plugin: impl Fn(&Parts, &mut Map<String, Value>) + Send + Sync + 'static,
    ) -> Self {
        self.plugins.push((priority, Arc::new(plugin)));
        self.plugins.sort_by_key(|(priority, _)| *priority);
        self
    }

    fn admit(&self, request: &Parts) -> Result<SecurityContext, StatusCode> {
        let path = decoded_path(request.uri.path()).ok_or(StatusCode::BAD_REQUEST)?;
        let mut object = Map::from_iter(["url", "path"].map(|key| (key.to_owned(), path.as_str().into())));
        self.plugins.iter().for_each(|(_, plugin)| plugin(request, &mut object));

        let principal = request
            .extensions
            .get::<Claims>()
            .map_or_else(Principal::anonymous, |claims| Principal::from_claims(&*claims.0));
        let principal = principal
            .access("method", request.method.as_str())
            .access("headers", headers(request))
            .access("query_dict", query(request));
        let context = self.security.context(principal);
        match context.guard("resource", &self.policy_set).check_json("", &object.into()) {
            Ok(decision) if decision.is_granted() => Ok(context),
            Ok(_) => Err(StatusCode::FORBIDDEN),
            Err(error) => {
                tracing::error!(target: "rowguard", %error, "could not decide a request");
                Err(StatusCode::INTERNAL_SERVER_ERROR)
            }
        }
    }
}

fn decoded_path(path: &str) -> Option<String> {
    let decoded = percent_encoding::percent_decode_str(path).decode_utf8().ok()?;
    let ambiguous = decoded.matches('/').count() != path.matches('/').count()
        || decoded.contains("//")
        || decoded.contains(|c: char| c == '\\' || c.is_control())
        || decoded.split('/').any(|segment| matches!(segment, "." | ".."));
    (!ambiguous).then(|| decoded.into_owned())
}

/// Each under its name in lower case and with capitals, as in `authorization` and `Authorization`.
fn headers(request: &Parts) -> Map<String, Value> {
    let named = request.headers.keys().flat_map(|name| {
        let values: Vec<_> =
            request.headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
        let capitals: Vec<_> = name.as_str().split('-').map(crate::text::name::capitalized).collect();
        [name.to_string(), capitals.join("-")].map(|name| (name, values.join(", ").into()))
    });
    named.collect()
}

/// A parameter that is repeated becomes a list.
fn query(request: &Parts) -> Map<String, Value> {
    let mut parameters = Map::new();
    for (key, value) in form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes()) {
        match parameters.entry(key).or_insert(Value::Null) {
            Value::Array(values) => values.push(value.into()),
            unset @ Value::Null => *unset = value.into(),
            first => *first = vec![first.take(), value.into()].into(),
        }
    }
    parameters
}

impl fmt::Debug for PolicySetLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PolicySetLayer").field("policy_set", &self.policy_set).finish_non_exhaustive()
    }
}

impl<S> Layer<S> for PolicySetLayer {
    type Service = PolicySetService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        PolicySetService { layer: Arc::new(self.clone()), inner }
    }
}

/// The service that [`PolicySetLayer`] makes.
#[derive(Clone, Debug)]
pub struct PolicySetService<S> {
    layer: Arc<PolicySetLayer>,
    inner: S,
}

impl<S, RequestBody, ResponseBody> Service<Request<RequestBody>> for PolicySetService<S>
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

    fn call(&mut self, request: Request<RequestBody>) -> Self::Future {
        let (mut parts, body) = request.into_parts();
        match self.layer.admit(&parts) {
            Ok(context) => {
                parts.extensions.insert(context);
                Either::Left(self.inner.call(Request::from_parts(parts, body)))
            }
            Err(status) => {
                let mut response = Response::default();
                *response.status_mut() = status;
                Either::Right(ready(Ok(response)))
            }
        }
    }
}
