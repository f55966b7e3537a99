//! Reference tables for the manual, made from JSON schemas so that they cannot fall behind the types.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde_json::Value;

/// A Markdown table of every key under `schema`. It does not descend into keys for which `is_opaque` holds.
pub fn table(schema: &Value, is_opaque: &dyn Fn(&str) -> bool) -> String {
    let mut table = "| key | type | default | meaning |\n| --- | --- | --- | --- |\n".to_owned();
    rows(schema, "", is_opaque, &mut table);
    table
}

/// Fails unless the file at `path`, from the project's root, holds `expected`. `make generate` writes it instead.
///
/// Where the file has the line `<!-- generated -->`, only what follows that line is compared.
pub fn assert_generated(path: &str, expected: &str) {
    const MARK: &str = "<!-- generated -->\n";
    let package = std::env::var("CARGO_MANIFEST_DIR").expect("Cargo runs the tests");
    let root = std::path::Path::new(&package).ancestors().find(|folder| folder.join("Cargo.lock").exists());
    let file = root.expect("the package is in the workspace").join(path);
    let found = std::fs::read_to_string(&file).unwrap_or_default();
    let wanted = format!("{}{expected}", found.find(MARK).map_or("", |at| &found[..at + MARK.len()]));
    if std::env::var_os("GENERATE").is_some() {
        std::fs::write(file, wanted).expect("the checkout is writable");
    } else {
        assert!(found == wanted, "{path} is out of step with the code; run `make generate`");
    }
}

pub(crate) fn schema<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

/// The JSON type, leaving `null` aside.
pub(crate) fn kind(schema: &Value) -> &str {
    schema["type"].as_str().or(schema["type"][0].as_str()).unwrap_or("string")
}

fn rows(schema: &Value, prefix: &str, is_opaque: &dyn Fn(&str) -> bool, table: &mut String) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let key = format!("{prefix}{name}");
        let is_required =
            schema["required"].as_array().is_some_and(|names| names.contains(&name.as_str().into()));
        let default = match &field["default"] {
            Value::Null if is_required => "required".into(),
            Value::Null | Value::Object(_) => String::new(),
            Value::Array(items) if items.is_empty() => String::new(),
            value => format!("`{value}`"),
        };
        let meaning = field["description"].as_str().unwrap_or_default().replace('\n', " ");
        *table += &format!("| `{key}` | {} | {default} | {meaning} |\n", type_name(field));
        if !is_opaque(&key) {
            rows(field, &format!("{key}."), is_opaque, table);
            rows(&field["items"], &format!("{key}[]."), is_opaque, table);
        }
    }
}

fn type_name(schema: &Value) -> String {
    let constants = schema["oneOf"].as_array().into_iter().flatten().map(|choice| &choice["const"]);
    let choices = constants.chain(schema["enum"].as_array().into_iter().flatten());
    let choices: Vec<_> = choices.filter_map(Value::as_str).map(|choice| format!("`{choice}`")).collect();
    match kind(schema) {
        _ if !choices.is_empty() => choices.join(", "),
        "array" => format!("list of {}", type_name(&schema["items"])),
        "object" if schema["additionalProperties"].is_object() => "map".into(),
        kind => kind.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_key() {
        assert_generated("docs/reference/configuration.md", &table(&schema::<crate::Config>(), &|_| false));
    }
}
