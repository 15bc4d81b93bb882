import { routeUrl, type Schema } from "../api/client";
import { bytes } from "../format";
import { Icon } from "../ui/icon";
import { Card } from "../ui/layout";

export function Downloads(props: { model: Schema["Model"]; levels: Schema["LevelResult"][] }) {
  const { id } = props.model;
  return (
    <Card title="Download">
      <div class="downloads">
        <a class="button" href={routeUrl("/api/v1/models/{id}/file", { id })} download>
          <Icon name="download" />
          Model file
        </a>
        <small>{bytes(props.model.bytes)}, with every level. It runs in place from flash.</small>
      </div>
    </Card>
  );
}
