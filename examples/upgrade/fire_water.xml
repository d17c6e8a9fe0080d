<?xml version="1.0"?>
<!-- The fire water supply of a warehouse. The plant and its figures are invented. -->
<opsa-mef>
  <define-fault-tree name="fire-water">
    <define-gate name="no-water">
      <label>No water reaches the sprinklers on demand</label>
      <or>
        <gate name="no-signal"/>
        <gate name="no-pressure"/>
        <basic-event name="valve"/>
      </or>
    </define-gate>
    <define-gate name="no-signal">
      <or>
        <basic-event name="detector"/>
        <gate name="no-control-power"/>
      </or>
    </define-gate>
    <define-gate name="no-control-power">
      <and>
        <basic-event name="mains"/>
        <basic-event name="battery"/>
      </and>
    </define-gate>
    <define-gate name="no-pressure">
      <and>
        <or>
          <basic-event name="electric-pump"/>
          <basic-event name="mains"/>
        </or>
        <or>
          <basic-event name="diesel-pump"/>
          <basic-event name="battery"/>
        </or>
      </and>
    </define-gate>
  </define-fault-tree>
  <model-data>
    <define-parameter name="test-interval" unit="hours">
      <float value="2190"/>
    </define-parameter>
    <define-basic-event name="valve">
      <label>The deluge valve has stuck since its last test</label>
      <exponential>
        <float value="2e-6"/>
        <parameter name="test-interval"/>
      </exponential>
    </define-basic-event>
    <define-basic-event name="detector">
      <float value="0.008"/>
    </define-basic-event>
    <define-basic-event name="mains">
      <label>The fire has cut the mains supply</label>
      <float value="0.05"/>
    </define-basic-event>
    <define-basic-event name="battery">
      <label>It backs up the controls and starts the diesel</label>
      <float value="0.02"/>
    </define-basic-event>
    <define-basic-event name="electric-pump">
      <float value="0.01"/>
    </define-basic-event>
    <define-basic-event name="diesel-pump">
      <float value="0.03"/>
    </define-basic-event>
  </model-data>
</opsa-mef>
