/** What is waiting, and what there is to do it. */

import { useQuery } from "@tanstack/preact-query";
import { Link } from "wouter-preact";

import { answer, api } from "../api/client";
import { allPages, BRISK, useBoards } from "../api/queries";
import { count } from "../format";
import { Card } from "../ui/layout";
import { Badge, Loaded } from "../ui/notice";
import { Table } from "../ui/table";

export function Queue() {
  const queue = useQuery({
    queryKey: ["queue"],
    queryFn: () => answer(api.GET("/api/v1/queue")),
    refetchInterval: 2 * BRISK,
  });
  return (
    <Card title="Queue">
      <Loaded query={queue}>
        {({ train, measure }) => (
          <Table
            label="Queue"
            rows={[
              { name: "Training", ...train },
              ...Object.entries(measure)
                .map(([board, backlog]) => ({ name: `Measuring on ${board}`, ...backlog }))
                .filter((row) => row.queued + row.running + row.online > 0),
            ]}
            columns={[
              { title: "Task", cell: (row) => <span class="flows">{row.name}</span> },
              { title: "Waiting", kind: "figure", cell: (row) => count(row.queued) },
              { title: "Running", kind: "figure", cell: (row) => count(row.running) },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

export function Workers() {
  const workers = useQuery({
    queryKey: ["workers"],
    queryFn: () => allPages((query) => api.GET("/api/v1/workers", { params: { query } })),
    select: (all) =>
      all.flatMap(({ skill, ...worker }) =>
        worker.online && "train" in skill ? [{ ...worker, device: skill.train.device }] : [],
      ),
    refetchInterval: 2 * BRISK,
  });
  return (
    <Card title="Workers">
      <Loaded query={workers}>
        {(online) =>
          online.length === 0 ? (
            <>
              <p class="muted">None is online, so nothing can train. Start one:</p>
              <pre>nestling worker --server {location.origin}</pre>
            </>
          ) : (
            <ul class="list">
              {online.map(({ id, name, device, job }) => (
                <li key={id}>
                  <div>
                    {name}
                    <small>{device}</small>
                  </div>
                  {job ? (
                    <Link href={`/jobs/${job}`}>
                      <Badge tone="busy">Training</Badge>
                    </Link>
                  ) : (
                    <Badge tone="good">Idle</Badge>
                  )}
                </li>
              ))}
            </ul>
          )
        }
      </Loaded>
    </Card>
  );
}

export function Boards() {
  const boards = useBoards();
  return (
    <Card title="Boards">
      <Loaded query={boards}>
        {(all) => (
          <ul class="list">
            {all.map(({ name, description, source, core, online }) => (
              <li key={name} title={description}>
                <div>
                  {name}
                  <small>
                    {source === "hardware" ? "Hardware" : "QEMU"}, {core}
                  </small>
                </div>
                <Badge tone={online ? "good" : "muted"}>{online ? "Online" : "Offline"}</Badge>
              </li>
            ))}
          </ul>
        )}
      </Loaded>
    </Card>
  );
}
