// What Grafana's own library makes of panels' answers: their transformations, then their field
// settings. Reads [{panel, frames}] as JSON on standard input. Writes, for each panel, a list of
// frames, and for each frame a list of {name, type, values, texts}.
const fs = require("node:fs");
const { JSDOM } = require("jsdom");

const { window } = new JSDOM("", { url: "http://127.0.0.1/" });
Object.assign(globalThis, { window, document: window.document });
globalThis.navigator ??= window.navigator;

const grafana = require("@grafana/data");
const { lastValueFrom } = require("rxjs");

// Grafana's front end fills these registries. The library alone leaves them empty.
grafana.standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(grafana.standardTransformers))].map((transformation) => ({
    id: transformation.id,
    name: transformation.name,
    transformation,
  })),
);
const fieldConfigRegistry = new grafana.FieldConfigOptionsRegistry(() =>
  ["unit", "decimals", "min", "max", "mappings", "thresholds", "noValue"].map((id) => ({
    id,
    name: id,
    path: id,
    process: (value) => value,
    shouldApply: () => true,
  })),
);
const theme = grafana.createTheme();

async function shown({ panel, frames }) {
  const given = frames.map((frame) => grafana.createDataFrame(frame));
  const data = await lastValueFrom(grafana.transformDataFrame(panel.transformations ?? [], given));
  const styled = grafana.applyFieldOverrides({
    data,
    fieldConfig: panel.fieldConfig,
    fieldConfigRegistry,
    replaceVariables: (text) => text,
    theme,
    timeZone: "utc",
  });
  return styled.map((frame) =>
    frame.fields.map((field) => ({
      name: grafana.getFieldDisplayName(field, frame, styled),
      type: field.type,
      values: field.values,
      texts: field.values.map((value) => grafana.formattedValueToString(field.display(value))),
    })),
  );
}

Promise.all(JSON.parse(fs.readFileSync(0, "utf8")).map(shown)).then((panels) =>
  process.stdout.write(JSON.stringify(panels)),
);
