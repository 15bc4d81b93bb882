import { useDatasets, useJobs } from "../api/queries";
import { capitalised } from "../format";
import { useAddress } from "../ui/address";
import { SelectField, TextField } from "../ui/fields";
import { Empty, Page } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { Pager } from "../ui/table";
import { keysOf } from "../words";
import { JobTable, NewJobButton } from "./job-table";
import { JOB_TONES } from "./status";

const STATES = keysOf(JOB_TONES);

export function JobsPage() {
  const address = useAddress();
  const paging = address.paging(50);
  const filter = {
    search: address.get("search"),
    dataset: address.get("dataset"),
    state: address.oneOf("state", STATES),
  };
  const jobs = useJobs({ ...filter, offset: paging.offset, limit: paging.limit });
  const datasets = useDatasets().data ?? [];
  return (
    <Page title="Jobs" actions={<NewJobButton dataset={filter.dataset} />}>
      <div class="filters">
        <TextField
          label="Search"
          placeholder="Name or id"
          value={filter.search ?? ""}
          onChange={(search) => address.filter({ search })}
        />
        <SelectField
          label="Dataset"
          value={filter.dataset ?? ""}
          choices={[["", "All"], ...datasets.map(({ id, name }) => [id, name] as const)]}
          onChange={(dataset) => address.filter({ dataset })}
        />
        <SelectField
          label="State"
          value={filter.state ?? ""}
          choices={[["", "All"], ...STATES.map((state) => [state, capitalised(state)] as const)]}
          onChange={(state) => address.filter({ state })}
        />
      </div>
      <div class="card">
        <Loaded query={jobs}>
          {({ items, total }) =>
            total > 0 ? (
              <>
                <JobTable jobs={items} />
                <Pager paging={paging} total={total} />
              </>
            ) : Object.values(filter).some(Boolean) ? (
              <Empty title="No job matches" about="Clear a filter to see more." />
            ) : (
              <Empty
                title="No jobs yet"
                about="A job trains a model and times each of its levels."
              />
            )
          }
        </Loaded>
      </div>
    </Page>
  );
}
