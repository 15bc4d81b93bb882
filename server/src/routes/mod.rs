//! The routes, and who may call each.

mod bundle;
mod datasets;
mod document;
mod extract;
mod files;
mod jobs;
mod models;
mod pareto;
mod regressions;
mod service;
mod studies;
mod tasks;

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{from_extractor, from_fn_with_state, map_request, map_response};
use axum::response::{IntoResponse, Response};
use nestling_api::access::Role;
use nestling_api::{PREFIX, problem};
use tower_http::catch_panic::CatchPanicLayer;
use utoipa::OpenApi;
use utoipa::openapi::path::ParameterIn;
use utoipa::openapi::security::SecurityRequirement;
use utoipa::openapi::{Content, Ref, RefOr, ResponseBuilder};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};
use utoipa_axum::routes;

use self::document::Document;
pub use self::document::openapi;
use self::extract::{Query, Unfiltered};
use crate::app::App;
use crate::error::Error;
use crate::{access, dashboard, linger, telemetry};

type Route = UtoipaMethodRouter<Arc<App>>;
type Routes = OpenApiRouter<Arc<App>>;
type State = axum::extract::State<Arc<App>>;

const ANYONE: &[Role] = &[];
const READ: &[Role] = &[Role::Read];
const SUBMIT: &[Role] = &[Role::Submit];
const HOLDERS: &[Role] = &[Role::Worker, Role::Agent];

/// Every route is added through here, so none can lack its guard or differ from its description.
macro_rules! table {
    ($wrap:path; $($roles:expr => [$($handler:path),+ $(,)?]),+ $(,)?) => {
        Routes::new()$($(.routes(allow($roles, $wrap(routes!($handler)))))+)+
    };
}

fn table() -> Routes {
    let api = table! {
        strict;
        ANYONE => [service::get_session, service::sign_in, service::sign_out],
        READ => [
            datasets::list_datasets, datasets::get_dataset, datasets::list_samples,
            datasets::get_sample_image,
            jobs::list_jobs, jobs::get_job, jobs::watch_job, jobs::get_results, jobs::list_log,
            jobs::list_metrics, jobs::estimate_job,
            models::get_model, models::get_model_file, models::list_layers, models::get_mask,
            models::predict, bundle::get_bundle, bundle::get_onnx,
            pareto::get_pareto, pareto::list_pareto_choices,
            studies::list_studies, studies::get_study, studies::export_study,
            regressions::list_regressions, regressions::get_regression, regressions::get_report,
            regressions::get_measurements, regressions::list_baselines,
            service::list_boards, service::list_workers,
        ],
        SUBMIT => [
            datasets::upload_dataset, datasets::fetch_preset, datasets::delete_dataset,
            jobs::submit_job, jobs::cancel_job, jobs::measure_job, jobs::delete_job,
            studies::submit_study, studies::cancel_study, studies::delete_study,
            regressions::submit_regression, regressions::cancel_regression,
            regressions::set_baseline, regressions::delete_baseline,
        ],
        HOLDERS => [
            tasks::claim_task, tasks::renew_lease, tasks::finish_task, tasks::get_artifact,
            tasks::leave,
        ],
        &[Role::Worker] => [tasks::put_artifact],
        &[Role::Read, Role::Worker] => [service::get_queue],
        &[Role::Firmware] => [regressions::upload_firmware],
        &[Role::Backup] => [service::get_backup],
    };
    // Monitors add queries of their own.
    let outside = table! {
        std::convert::identity;
        ANYONE => [service::get_health, service::get_openapi],
        READ => [service::get_metrics],
    };
    Routes::with_openapi(Document::openapi()).nest(PREFIX, api).merge(outside)
}

/// Guards a route, and describes its guard and its errors.
fn allow(roles: &'static [Role], route: Route) -> Route {
    let (schemas, mut paths, mut router) = route;
    let needs = |role: &Role| SecurityRequirement::new("token", [role.as_str()]);
    let refusal = |description| {
        let content = Content::new(Some(Ref::from_schema_name("Problem")));
        ResponseBuilder::new()
            .description(description)
            .content(problem::MEDIA_TYPE, content)
            .build()
    };
    for item in paths.paths.values_mut() {
        let operations = [&mut item.get, &mut item.post, &mut item.put, &mut item.delete];
        for operation in operations.into_iter().flatten() {
            operation.security = Some(roles.iter().map(needs).collect());
            let responses = &mut operation.responses.responses;
            for response in responses.values_mut() {
                if let RefOr::T(response) = response
                    && response.description.is_empty()
                {
                    response.description = "Done.".to_owned();
                }
            }
            responses.insert("4XX".to_owned(), refusal("The request was refused.").into());
            responses.insert("5XX".to_owned(), refusal("The server failed.").into());
        }
    }
    if !roles.is_empty() {
        router = router.route_layer(from_fn_with_state(roles, access::guard));
    }
    (schemas, paths, router)
}

/// Has a route that takes no query refuse one, as the others refuse a field that they do not know.
fn strict((schemas, paths, mut router): Route) -> Route {
    let items = paths.paths.values();
    let operations = items.flat_map(|item| [&item.get, &item.post, &item.put, &item.delete]);
    let parameters = operations.flatten().flat_map(|it| it.parameters.iter().flatten());
    let query =
        parameters.filter(|it| matches!(it, RefOr::T(it) if it.parameter_in == ParameterIn::Query));
    if query.count() == 0 {
        router = router.route_layer(from_extractor::<Query<Unfiltered>>());
    }
    (schemas, paths, router)
}

pub(crate) fn router(app: &Arc<App>) -> Router {
    let panicked = |_| Error::internal("a handler panicked").into_response();
    Router::from(table())
        .fallback(dashboard::serve)
        .method_not_allowed_fallback(method_not_allowed)
        .layer(from_fn_with_state(Arc::clone(app), access::identify))
        .layer(CatchPanicLayer::custom(panicked))
        .layer(map_request(linger::linger))
        .layer(map_response(harden))
        .layer(from_fn_with_state(Arc::clone(app), telemetry::observe))
        .with_state(Arc::clone(app))
}

async fn method_not_allowed(request: Request) -> Error {
    let detail = format!("{} does not take {}", request.uri().path(), request.method());
    Error::refuse(StatusCode::METHOD_NOT_ALLOWED, detail)
}

async fn harden(mut response: Response) -> Response {
    const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; \
        img-src 'self' data: blob:; font-src 'self' data:; base-uri 'none'; frame-ancestors 'none'";
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}
