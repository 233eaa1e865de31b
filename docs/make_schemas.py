"""Write the JSON Schemas of jobs and studies beside this file."""

import json
from pathlib import Path

from clearhub.jobs.job import Job
from clearhub.studies.study import Study

for name, model in (("job", Job), ("study", Study)):
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **model.model_json_schema(),
    }
    Path(__file__).with_name(f"{name}.schema.json").write_text(json.dumps(schema, indent=2) + "\n")
