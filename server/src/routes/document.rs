//! The OpenAPI document.

use std::collections::BTreeSet;

use nestling_api::Problem;
use nestling_api::job::JobState;
use nestling_api::regression::ReportFormat;
use nestling_api::study::ExportFormat;
use serde_json::{Value, json};
use utoipa::OpenApi;
use utoipa::openapi::schema::{AdditionalProperties, ArrayItems, Schema};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Ref, RefOr};

/// The schemas here are those that no body refers to.
#[derive(OpenApi)]
#[openapi(
    info(title = "Nestling", description = "Nested sparse int8 networks for microcontrollers."),
    components(schemas(Problem, JobState, ExportFormat, ReportFormat))
)]
pub struct Document;

/// The API's OpenAPI document, as JSON.
pub fn openapi() -> String {
    let mut document = super::table().into_openapi();
    document.info.license = None;
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", bearer);
    let pages = components.schemas.iter_mut();
    let items: Vec<_> = pages.filter_map(|(name, page)| take_item(name, page)).collect();
    components.schemas.extend(items);
    open_answers(&mut document);
    document.to_pretty_json().expect("the document serialises") + "\n"
}

/// utoipa copies an item's schema into that of its page, where a reference is wanted.
fn take_item(name: &str, page: &mut RefOr<Schema>) -> Option<(String, RefOr<Schema>)> {
    let (item, RefOr::T(Schema::Object(page))) = (name.strip_prefix("Page_")?, page) else {
        return None;
    };
    let RefOr::T(Schema::Array(items)) = page.properties.get_mut("items")? else { return None };
    let ArrayItems::RefOrSchema(schema) = &mut items.items else { return None };
    Some((item.to_owned(), std::mem::replace(schema, Ref::from_schema_name(item).into())))
}

/// A later release may add fields to any answer, so no schema that one uses may forbid more.
fn open_answers(document: &mut utoipa::openapi::OpenApi) {
    let (whole, mut used) = (json!(document), BTreeSet::new());
    for operation in children(&whole["paths"]).flat_map(children) {
        follow(&operation["responses"], &whole, &mut used);
    }
    let schemas = &mut document.components.get_or_insert_default().schemas;
    schemas
        .iter_mut()
        .filter(|(name, _)| used.contains(name.as_str()))
        .for_each(|(_, it)| open(it));
}

fn children(value: &Value) -> impl Iterator<Item = &Value> {
    let fields = value.as_object().into_iter().flat_map(|fields| fields.values());
    fields.chain(value.as_array().into_iter().flatten())
}

/// Adds the names of the schemas that `value` refers to, directly or through others.
fn follow<'a>(value: &'a Value, whole: &'a Value, used: &mut BTreeSet<&'a str>) {
    if let Some(name) = value["$ref"].as_str().and_then(|path| path.rsplit('/').next())
        && used.insert(name)
    {
        follow(&whole["components"]["schemas"][name], whole, used);
    }
    children(value).for_each(|child| follow(child, whole, used));
}

fn open(schema: &mut RefOr<Schema>) {
    match schema {
        RefOr::T(Schema::Object(object)) => {
            let forbids =
                |more: &mut Box<_>| matches!(**more, AdditionalProperties::FreeForm(false));
            object.additional_properties.take_if(forbids);
            object.properties.values_mut().for_each(open);
        }
        RefOr::T(Schema::OneOf(choice)) => choice.items.iter_mut().for_each(open),
        _ => {}
    }
}
