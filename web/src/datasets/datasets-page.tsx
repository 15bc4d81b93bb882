import { Link } from "wouter-preact";

import type { Schema } from "../api/client";
import { useDatasets } from "../api/queries";
import { capitalised, count } from "../format";
import { useAddress } from "../ui/address";
import { Card, Empty, Page } from "../ui/layout";
import { Loaded } from "../ui/notice";
import { Pager, Table } from "../ui/table";
import { Ago } from "../ui/time";
import { Upload } from "./upload";

export function DatasetsPage() {
  const datasets = useDatasets();
  return (
    <Page title="Datasets">
      <div class="with-side side-first">
        <div class="card">
          <Loaded query={datasets}>{(all) => <DatasetTable datasets={all} />}</Loaded>
        </div>
        <Card title="Upload">
          <Upload />
        </Card>
      </div>
    </Page>
  );
}

function DatasetTable({ datasets }: { datasets: Schema["Dataset"][] }) {
  const paging = useAddress().paging(50);
  if (datasets.length === 0) {
    return (
      <Empty
        title="No datasets yet"
        about="Put your photos in one folder for each class, zip the folders, and upload the zip."
      />
    );
  }
  return (
    <>
      <Table
        label="Datasets"
        rows={datasets.slice(paging.offset, paging.offset + paging.limit)}
        rowKey={(dataset) => dataset.id}
        columns={[
          {
            title: "Name",
            kind: "wraps",
            cell: ({ id, name }) => <Link href={`/datasets/${id}`}>{name}</Link>,
          },
          { title: "Task", minor: true, cell: ({ task }) => capitalised(task) },
          { title: "Classes", kind: "figure", cell: ({ classes }) => count(classes.length) },
          {
            title: "Images",
            kind: "figure",
            cell: ({ samples }) => count(samples.train + samples.val + samples.test),
          },
          {
            title: "Warnings",
            kind: "figure",
            minor: true,
            cell: ({ warnings }) => count(warnings.length),
          },
          {
            title: "Added",
            kind: "figure",
            minor: true,
            cell: ({ created_at }) => <Ago time={created_at} />,
          },
        ]}
      />
      <Pager paging={paging} total={datasets.length} />
    </>
  );
}
