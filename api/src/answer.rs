//! Reading an answer of a later release, which may have fields that this one does not know.
//!
//! Types that also travel in requests refuse such fields, so that the server can report a typo.

use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice(bytes).or_else(|error| match is_unknown_field(&error) {
        true => without_unknown_fields(serde_json::from_slice(bytes)?),
        false => Err(error),
    })
}

fn is_unknown_field(error: &serde_json::Error) -> bool {
    error.to_string().starts_with("unknown field ")
}

fn without_unknown_fields<T: DeserializeOwned>(mut value: Value) -> serde_json::Result<T> {
    loop {
        let error = match serde_path_to_error::deserialize(&value) {
            Ok(answer) => return Ok(answer),
            Err(error) => error,
        };
        let path: Vec<&Segment> = error.path().iter().collect();
        if !(is_unknown_field(error.inner()) && remove(&mut value, &path)) {
            return Err(error.into_inner());
        }
    }
}

/// Removes a field from every item of the lists on its path. Returns whether there was one.
fn remove(value: &mut Value, path: &[&Segment]) -> bool {
    match (value, path) {
        (Value::Object(fields), [Segment::Map { key }]) => fields.remove(key).is_some(),
        (
            Value::Object(fields),
            [Segment::Map { key } | Segment::Enum { variant: key }, rest @ ..],
        ) => fields.get_mut(key).is_some_and(|value| remove(value, rest)),
        (Value::Array(items), [Segment::Seq { .. }, rest @ ..]) => {
            items.iter_mut().fold(false, |found, item| remove(item, rest) | found)
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::spec::JobRequest;
    use crate::task::Skill;

    #[test]
    fn unknown_fields_are_passed_over_at_any_depth_and_other_faults_are_not() {
        let later = json!([
            [{ "dataset": "a", "new": 1 }, { "train": { "device": "CPU", "new": 1 } }],
            [{ "dataset": "b", "augment": { "flip": false, "new": [] } }, null],
        ]);
        let read: Vec<(JobRequest, Option<Skill>)> = parse(later.to_string().as_bytes()).unwrap();
        assert_eq!(read[0].1, Some(Skill::Train { device: "CPU".to_owned() }));
        assert_eq!((&*read[1].0.dataset, read[1].0.augment.unwrap().flip), ("b", false));
        assert!(parse::<JobRequest>(br#"{"new": 1, "dataset": 7}"#).is_err());
    }
}
